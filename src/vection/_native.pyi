from vection.geometry import Array

def so3_exp(turns: Array, /) -> Array: ...
def so3_log(rotations: Array, /) -> Array: ...
def project(fisheye: bool, parameters: Array, points: Array, /) -> Array: ...
def sight(fisheye: bool, parameters: Array, pixels: Array, /) -> Array: ...

PATCH_SIDE: int

def cut(image: Array, centres: Array, /) -> Array:
    """The patches (N, PATCH_SIDE, PATCH_SIDE) around `centres`."""

def slide(before: list[Array], after: list[Array], pixels: Array, guesses: Array, /) -> Array:
    """Where `pixels` went, coarse to fine. The pyramids start at half size; the coordinates are at full size."""

def align(image: Array, patches: Array, warps: Array, /) -> tuple[Array, Array]:
    """The affine warps (N, 2, 3) that lay `patches` on `image`, and their correlations; 0 where there is no fit."""

def search(source: Array, target: Array, pixels: Array, curves: Array, /) -> tuple[Array, Array]:
    """The best match of each pixel along its polyline, and the two highest peaks of correlation (N, 2)."""

def preintegrate(seconds: Array, readings: Array, bias: Array, densities: Array, /) -> tuple[Array, Array, Array]:
    """The rows of the rotation, the position and the velocity (5, 3); their bias Jacobian; their covariance."""

def imu_errors(
    poses: Array, motions: Array, gravity: Array, seconds: Array, deltas: Array, biases: Array, d_biases: Array, /
) -> tuple[Array, Array]:
    """The errors (N, 15) between N + 1 states, and their Jacobians (N, 15, 30)."""

def reduce(
    poses: Array, mounts: Array, sightings: Array, rows: Array, weights: Array, robust_px: float, /
) -> tuple[Array, Array, float]:
    """The Hessian, gradient and cost, in px², that landmarks put on the poses."""

def triangulate(
    poses: Array, mounts: Array, sightings: Array, rows: Array, weights: Array, robust_px: float, /
) -> tuple[Array, Array]:
    """Homogeneous points (N, 4), and their RMS errors in pixels."""

def excuse(poses: Array, mounts: Array, sightings: Array, rows: Array, weights: Array, covariance: Array, /) -> Array:
    """The RMS errors in pixels that the poses' covariance (per px² of image noise) does not explain."""

def locate(
    guess: Array, prior: Array, mount: Array, points: Array, sightings: Array, robust_px: float, /
) -> tuple[Array, Array, Array]:
    """The pose that sees homogeneous `points` so, its information in px², and each point's error in pixels."""

def solve(matrix: Array, sides: Array, /) -> Array:
    """Solves a symmetric, positive semi-definite system."""
