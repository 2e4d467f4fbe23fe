from vection.geometry import Array

# These take one item or a stack; `geometry.poses` describes them.
def skew(vectors: Array, /) -> Array: ...
def so3_exp(turns: Array, /) -> Array: ...
def so3_log(rotations: Array, /) -> Array: ...
def invert(poses: Array, /) -> Array: ...
def orthonormalise(poses: Array, /) -> Array: ...
def retract(poses: Array, steps: Array, /) -> Array: ...
def local_coordinates(poses_to: Array, poses_from: Array, /) -> Array: ...

# And `geometry.lens` these.
def project(fisheye: bool, parameters: Array, points: Array, /) -> Array: ...
def transfer(
    fisheye: bool, parameters: Array, pose: Array, observations: Array, inverse_distance: Array, /
) -> Array: ...
def observe(fisheye: bool, parameters: Array, pixels: Array, whitening: Array | None, /) -> Array: ...
def intersect(T_second_first: Array, first: Array, second: Array, /) -> tuple[Array, Array]:
    """The inverse distance of each pair of observations, and the second one's pixels off its epipolar curve."""

PATCH_SIDE: int

def halve(image: Array, /) -> Array:
    """The next level of a Gaussian pyramid, as OpenCV's `pyrDown` gives it."""

def corners(image: Array, min_strength: float, border: int, /) -> Array:
    """The x, y and strength (N, 3) of the peaks of the structure tensor's smaller eigenvalue."""

def fill_discs(map: Array, centres: Array, radius: int, value: int, /) -> None:
    """Paints them into `map`."""

def strongest(corners: Array, free: Array, radius: int, most: int, /) -> Array:
    """The places (N, 2) of the strongest `corners` that are `free`. Each clears a disc of that map."""

def mutual_nearest(wanted: Array, known: Array, max_bits: int, /) -> Array:
    """The pairs (N, 2) of rows of 32 bytes that are each the other's nearest, and differ in at most `max_bits`."""

def cut(image: Array, centres: Array, /) -> Array:
    """The patches (N, PATCH_SIDE, PATCH_SIDE) around `centres`."""

def klt(before: list[Array], after: list[Array], pixels: Array, guesses: Array, /) -> tuple[Array, Array]:
    """Where `pixels` went, coarse to fine, and the correlation there. Pyramids start at half size, pixels at full."""

def align(
    image: Array, patches: Array, shapes: Array, pixels: Array, rules: Array, /
) -> tuple[Array, Array, Array, Array]:
    """The `vision.patches.Fits` of `patches`, from guessed `shapes` and `pixels`."""

def follow(
    before: list[Array],
    after: list[Array],
    patches: Array,
    rows: Array,
    shapes: Array,
    pixels: Array,
    guesses: Array,
    rules: Array,
    /,
) -> tuple[Array, Array, Array, Array]:
    """As `align`, after sliding these `rows` of `patches` from one pyramid to the next. It renews outdated ones."""

def search(source: Array, target: Array, pixels: Array, curves: Array, /) -> tuple[Array, Array]:
    """The best match of each pixel along its polyline, and the two highest peaks of correlation (N, 2)."""

def sweep(source: Array, target: Array, warps: Array, curves: Array, /) -> Array:
    """The highest correlation on each stretch of each polyline (knots - 1, N); -2 where it is out of view.
    `warps` (N, 2, 3) cut the patches: from offsets in the target to pixels of the source."""

def sample_depth(depth: Array, pixels: Array, min_readings: int, max_step: float, /) -> Array:
    """The mean of nine readings around each pixel; NaN if too few are valid, or they differ by `max_step` of it."""

def see_from(baseline: Array, observations: Array, inverse_distance: Array, /) -> Array:
    """The observations that a like camera would have from `baseline`, of points at these inverse distances."""

CELL_PX: int

def cell_of(pixels: Array, rows: int, columns: int, /) -> Array:
    """The nearest cell of a grid to each pixel, numbered in reading order."""

def texture(half_size: Array, rows: int, columns: int, noise: float, noise_share: float, /) -> tuple[Array, Array]:
    """The trace of each cell's structure tensor T, and T (T + λ I)⁻¹ with λ = `noise` + `noise_share` of the trace."""

def trace(
    now: list[Array], before: list[Array], pixels: Array, guesses: Array, weights: Array, rules: Array, /
) -> Array:
    """Where `pixels` came from, or NaN. As `klt`, but checked there and back, by errors that `weights` scale.
    Each is first sought as far from its guess as the last one was found, so give them in reading order."""

def vote(models: Array, labels: Array, for_candidate: Array, max_age: float, fading: float, /) -> Array:
    """Each cell's two `models` (N, 2, labels + 1), with its label averaged into one; a label of -1 is no vote.
    A model's last entry is its age, which grows with a vote and fades without. The older model comes first."""

def elect(models: Array, min_age: float, /) -> Array:
    """The likeliest label of each cell's first model; -1 unless that is older than `min_age`."""

def samples_between(t_ns: Array, readings: Array, start_ns: int, end_ns: int, /) -> tuple[Array, Array, Array]:
    """The seconds and readings from the one time to the other, and the gap in the samples at each step (N - 1, 1)."""

def preintegrate(seconds: Array, readings: Array, bias: Array, densities: Array, /) -> tuple[Array, Array, Array]:
    """The rows of the rotation, the position and the velocity (5, 3); their Jacobian by bias and clock; covariance."""

def imu_predict(
    pose: Array, motion: Array, gravity: Array, seconds: float, delta: Array, bias: Array, d_bias: Array, /
) -> tuple[Array, Array]:
    """The pose and motion after one preintegration."""

def imu_errors(poses: Array, motions: Array, gravity: Array, links: Array, /) -> tuple[Array, Array]:
    """The whitened errors (N, 16) of N packed `links` between N + 1 states, and their Jacobians (N, 16, 32)."""

def grow(table: Array, kept: Array, born: int, filling: float, /) -> Array:
    """The `kept` rows of a table (rows, columns, N), with `born` more rows and one more column of `filling`."""

def weights_during(weights: Array, rows: Array, first: Array, end: Array, /) -> tuple[Array, Array]: ...
def states_seen(weights: Array, rows: Array, states: int, /) -> Array:
    """For each of `rows`, how many of the last so many columns its first camera has a weight in."""

def reduce(
    poses: Array, extrinsics: Array, observations: Array, rows: Array, weights: Array, robust_px: float, /
) -> tuple[Array, Array, float]:
    """The Hessian, gradient and cost, in px², that landmarks put on the poses."""

def triangulate(
    poses: Array, extrinsics: Array, observations: Array, rows: Array, weights: Array, robust_px: float, /
) -> tuple[Array, Array]:
    """Homogeneous points (N, 4), and their RMS errors in pixels."""

def gated_errors(
    poses: Array, extrinsics: Array, observations: Array, rows: Array, weights: Array, covariance: Array, /
) -> Array:
    """The RMS errors in pixels that the poses' covariance (per px² of image noise) does not explain."""

def locate(
    guess: Array, prior: Array, extrinsics: Array, points: Array, observations: Array, sigma_px: float, /
) -> tuple[Array, Array, Array]:
    """The pose from `observations` (N, cameras, 3, 3) of homogeneous `points`, its information, and the `misses`."""

def misses(pose: Array, extrinsics: Array, points: Array, observations: Array, /) -> Array:
    """Each point's error in pixels, in the camera where it is largest."""

def scatter(H: Array, g: Array, blocks: Array, gradients: Array, places: Array, /) -> None:
    """Adds `blocks` (N, K, K) to H and `gradients` (N, K) to g, at the variables `places` (N, K)."""

def cholesky(matrix: Array, /) -> Array | None:
    """A factor for `substitute`; None unless the matrix is positive definite."""

def substitute(factor: Array, sides: Array, /) -> Array:
    """The matrix's inverse times `sides`."""

def fit_car(
    poses: Array,
    shape: Array,
    axes: Array,
    terms: Array,
    roundings: Array,
    cut: Array,
    directed: bool,
    adjusting: bool,
    /,
) -> tuple[Array, Array, Array, Array]:
    """The poses, adjusted or not, with their costs, gradients and Hessians, as `road.car_view.ViewCost` lays out."""

def render(rays: Array, maps: Array, paints: Array, textures: Array, /) -> tuple[Array, Array, Array]:
    """The grey, 1 / range and panel of each pixel. `maps` (N, 5, 3) take a ray to (u, v, 1, x, y) / range:
    a panel is 0 <= u, v <= 1, and x, y are texels. `paints` (N, 3) are each one's texture, gain and offset."""

def rasterise(corners: Array, values: Array, triangles: Array, width: int, height: int, /) -> Array:
    """The corners' `values` (N, planes), blended over the nearest triangles: (planes, height, width), else zero.
    `corners` (N, 3) are u, v, 1 / depth. Only triangles that are seen anticlockwise, and wholly in front, are drawn."""
