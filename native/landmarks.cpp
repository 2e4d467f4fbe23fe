// Landmarks seen from many poses. Each is fitted afresh and eliminated on the spot, so only poses are ever solved for.
#include <vector>

#include "parallel.hpp"
#include "reprojection.hpp"

namespace vection {
namespace {

constexpr double INVERSE_DISTANCE_PRIOR =
    0.01;                               // px² m²: only enough to pin the depth of a point seen without parallax
constexpr size_t PART = 32;             // rows that a thread takes at a time
constexpr size_t WORTH_SHARING = 3000;  // rows times views
constexpr float UNSEEN[9] = {};

using Poses = In<double, -1, 4, 4>;
using Observations = nb::ndarray<const float, nb::shape<-1, -1, -1, 3, 3>, nb::device::cpu>;  // its rows may lie apart
using Weights = In<float, -1, -1, -1>;
using Rows = In<int64_t, -1>;

// The last `weights.shape(1)` columns of some rows of a table of observations, and the cameras that made them.
struct Table {
  size_t count, states, cameras;
  std::vector<View> views;
  std::vector<const float*> rows;
  std::vector<size_t> order;  // of the rows, by when they were seen, so that lanes have work at the same states
  const float* weights;
  Loss loss;

  Table(const Poses& poses, const Poses& extrinsics, const Observations& seen, const Rows& picked, const Weights& trust,
        double scale)
      : count(picked.shape(0)),
        states(poses.shape(0)),
        cameras(extrinsics.shape(0)),
        weights(trust.data()),
        loss{scale * scale} {
    require(seen.shape(1) >= states && seen.shape(2) == cameras && trust.shape(0) == count &&
                trust.shape(1) == states && trust.shape(2) == cameras,
            "observations and weights must match the rows, poses and cameras");
    for (size_t axis = 4, step = 1; axis > 0 && seen.size(); step *= seen.shape(axis--)) {
      require(seen.shape(axis) == 1 || seen.stride(axis) == static_cast<int64_t>(step),
              "a row of observations must be contiguous");
    }
    rows.reserve(count), views.reserve(states * cameras);
    for (size_t i = 0; i < count; ++i) {
      require(static_cast<size_t>(picked(i)) < seen.shape(0), "a row is not in the table");
      rows.push_back(seen.data() + picked(i) * seen.stride(0) + 9 * (seen.shape(1) - states) * cameras);
    }
    for (size_t i = 0; i < states * cameras; ++i) {
      views.emplace_back(item<4, 4>(poses.data(), i / cameras), item<4, 4>(extrinsics.data(), i % cameras));
    }
    std::vector<std::pair<size_t, size_t>> keys(count);
    for (size_t i = 0; i < count; ++i) {
      const float* own = weights + i * views.size();
      size_t first = 0, end = views.size();
      while (first < end && !(own[first] > 0)) ++first;
      while (first < end && !(own[end - 1] > 0)) --end;
      keys[i] = {first < end ? (end - 1) / cameras * states + first / cameras : 0, i};
    }
    std::sort(keys.begin(), keys.end());
    for (const auto& key : keys) order.push_back(key.second);
  }
};

// A point in each lane, at `anchor + direction / inverse_distance`, which may be infinity. The anchor is a place, not a
// pose.
struct Landmarks {
  struct Entry {
    Observation observation;
    Triple baseline;
    Doubles trust;
    const View* view;
    size_t state;
  };
  const Table& table;
  std::vector<Entry> entries;
  Triple anchor, direction, side, up, gradient;
  Square covariance;
  Doubles inverse_distance, seen, first_state, last_state;
  Doubles squared_errors;

  explicit Landmarks(const Table& table) : table(table) { entries.reserve(table.views.size()); }

  // Of the rows from `begin` to `end` in the table's order. One that was seen only once stays at infinity.
  [[gnu::flatten, gnu::noinline]] void fit(size_t begin, size_t end) {
    collect(begin, end);
    guess();
    Flags moving = seen > 1;
    for (int iteration = 0;; ++iteration) {
      linearise(iteration ? table.loss : Loss{1e12});
      Triple step = Triple{} - covariance * gradient;
      const Doubles behind = inverse_distance + step.z;
      step = (step - covariance[2] * (behind / covariance[2].z)).where(behind < 0, step);
      if (iteration) moving &= -step.dot(gradient) >= 0.02;
      if (iteration == 4 || (iteration && !any(moving))) return;
      step = step.where(moving, {});
      direction = direction + side * step.x + up * step.y, inverse_distance += step.z;
    }
  }

  Error error(const Entry& o) const { return o.observation.error(direction + o.baseline * inverse_distance); }
  Triple by_point(const Triple& d_offset, const Entry& o) const {
    return {d_offset.dot(side), d_offset.dot(up), d_offset.dot(o.baseline)};
  }
  Triple place() const { return direction + anchor * inverse_distance; }
  // Of the errors, with the point's own three degrees of freedom taken off.
  double rms(double squares, size_t lane) const { return seen[lane] > 1 ? std::sqrt(squares / (seen[lane] - 1.5)) : 0; }

 private:
  void collect(size_t begin, size_t end) {
    entries.clear();
    anchor = direction = {}, seen = first_state = last_state = Doubles{};
    const float *own_weights[LANES], *own_observations[LANES];
    for (size_t lane = 0; lane < LANES; ++lane) {
      const size_t row = table.order[std::min(begin + lane, end - 1)];
      own_weights[lane] = table.weights + row * table.views.size(), own_observations[lane] = table.rows[row];
    }
    Flags used;
    for (size_t lane = 0; lane < LANES; ++lane) used[lane] = begin + lane < end ? -1 : 0;
    for (size_t state = 0, v = 0; state < table.states; ++state) {
      for (size_t camera = 0; camera < table.cameras; ++camera, ++v) {
        const Doubles weight = across(own_weights, v), at = in_all_lanes(static_cast<double>(state));
        const Flags here = (weight > 0) & used, first = here & (seen == 0);
        if (!any(here)) continue;
        const float* observations[LANES];
        for (size_t lane = 0; lane < LANES; ++lane)
          observations[lane] = here[lane] ? own_observations[lane] + 9 * v : UNSEEN;
        const View& view = table.views[v];
        const Observation observation = Observation::from(observations).in_world(view);
        anchor = view.centre.where(first, anchor), direction = observation.ray.where(first, direction);
        seen = here ? seen + 1 : seen, first_state = first ? at : first_state, last_state = here ? at : last_state;
        entries.push_back({observation, anchor - view.centre, here ? weight : Doubles{}, &view, state});
      }
    }
  }

  void guess() {
    Doubles parallax = in_all_lanes(INVERSE_DISTANCE_PRIOR), shift = {};
    for (const auto& o : entries) {
      const Doubles u = o.observation.d_u.dot(o.baseline), v = o.observation.d_v.dot(o.baseline);
      parallax += u * u + v * v, shift -= u * o.observation.d_u.dot(direction) + v * o.observation.d_v.dot(direction);
    }
    inverse_distance = shift > 0 ? shift / parallax : Doubles{};
    // Two axes across the direction, without a branch (Duff et al., 2017).
    const auto [x, y, z] = direction;
    const Doubles sign = z < 0 ? in_all_lanes(-1) : in_all_lanes(1), a = -1 / (sign + z), b = x * y * a;
    side = {1 + sign * x * x * a, sign * b, -sign * x}, up = {b, sign + y * y * a, -y};
  }

  void linearise(const Loss& loss) {
    Triple diagonal = Triple::of({1e-6, 1e-6, INVERSE_DISTANCE_PRIOR}), off, g;  // `off` is yz, zx and xy
    Doubles squares = {};
    for (const auto& o : entries) {
      const Error e = error(o);
      const Doubles weight = o.trust * loss.weight(e.squared());
      const Triple u = by_point(e.d_u, o), v = by_point(e.d_v, o), wu = u * weight, wv = v * weight;
      diagonal = diagonal + Triple{wu.x * u.x + wv.x * v.x, wu.y * u.y + wv.y * v.y, wu.z * u.z + wv.z * v.z};
      off = off + Triple{wu.y * u.z + wv.y * v.z, wu.z * u.x + wv.z * v.x, wu.x * u.y + wv.x * v.y};
      g = g + wu * e.u + wv * e.v;
      squares += o.trust > 0 ? e.squared() : Doubles{};
    }
    const Triple a{diagonal.x, off.z, off.y}, b{off.z, diagonal.y, off.x}, c{off.y, off.x, diagonal.z};
    const Doubles inverse = 1 / a.dot(b.cross(c));
    covariance = {b.cross(c) * inverse, c.cross(a) * inverse, a.cross(b) * inverse};
    gradient = g, squared_errors = squares;
  }
};

// The sum of landmarks' Schur complements over the poses.
class Reduction {
  static constexpr size_t RANK = 3 * LANES;
  const Table& table;
  size_t size, stride;  // of the matrix: in numbers, and in vectors
  std::vector<PoseSums> own;
  std::vector<Doubles> taken, taken_gradient;  // what the points take off `own`; the upper triangle only
  std::vector<Triple> coupling;                // of each variable with the points
  std::vector<std::array<Doubles, RANK>> transposed;
  Doubles product = in_all_lanes(1);  // of 1 + error² / scale², so that logarithms are few
  double logarithms = 0;

 public:
  Doubles weighted_errors = {};

  explicit Reduction(const Table& table)
      : table(table),
        size(6 * table.states),
        stride((size + LANES - 1) / LANES),
        own(table.states),
        taken(size * stride),
        taken_gradient(size),
        coupling(stride * LANES),
        transposed(stride) {}

  [[gnu::flatten, gnu::noinline]] void add(const Landmarks& points, const Flags& counted) {
    if (!any(counted)) return;
    const size_t begin = 6 * points.entries.front().state, end = 6 * points.entries.back().state + 6;
    const size_t first_block = begin / LANES, end_block = (end + LANES - 1) / LANES;
    std::fill(coupling.data() + first_block * LANES, coupling.data() + end_block * LANES, Triple{});
    for (const auto& o : points.entries) observe(points, o, counted ? o.trust : Doubles{});

    for (size_t column = first_block * LANES; column < end_block * LANES; ++column) {
      const auto numbers = load<std::array<double, RANK>>(&coupling[column]);
      for (size_t k = 0; k < RANK; ++k) transposed[column / LANES][k][column % LANES] = numbers[k];
    }
    for (size_t row = begin; row < end; ++row) {
      const Triple gain = (points.covariance * coupling[row]).where(counted, {});
      taken_gradient[row] += gain.dot(points.gradient);
      const auto gains = load<std::array<double, RANK>>(&gain);
      for (size_t block = row / LANES; block < end_block; ++block) {
        Doubles even = taken[row * stride + block], odd = {};
#pragma GCC unroll 6
        for (size_t k = 0; k < RANK; k += 2)
          even += gains[k] * transposed[block][k], odd += gains[k + 1] * transposed[block][k + 1];
        taken[row * stride + block] = even + odd;
      }
    }
  }

  // Returns the cost.
  double add_to(double* H_out, double* g) {
    Eigen::Map<MatX> H(H_out, size, size);
    for (size_t row = 0; row < size; ++row) {
      g[row] -= sum(taken_gradient[row]);
      for (size_t column = row; column < size; ++column) {
        H(column, row) = H(row, column) -= taken[row * stride + column / LANES][column % LANES];
      }
    }
    for (size_t state = 0; state < table.states; ++state) {
      H.block<6, 6>(6 * state, 6 * state) += own[state].H(), item<6>(g, state) += own[state].g();
    }
    take_logarithms();
    return table.loss.scale2 * logarithms;
  }

 private:
  void observe(const Landmarks& points, const Landmarks::Entry& o, const Doubles& trust) {
    const Error e = points.error(o);
    const Doubles weight = trust * table.loss.weight(e.squared());
    const Triple lever = points.place() - o.view->rig_centre * points.inverse_distance;
    const auto d_u = PoseSums::by_pose(e.d_u, lever, points.inverse_distance),
               d_v = PoseSums::by_pose(e.d_v, lever, points.inverse_distance);
    own[o.state].add(e, d_u, d_v, weight);
    const Triple u = points.by_point(e.d_u, o) * weight, v = points.by_point(e.d_v, o) * weight;
    Triple* coupled = &coupling[6 * o.state];
    for (size_t k = 0; k < 6; ++k) coupled[k] = coupled[k] + u * d_u[k] + v * d_v[k];

    const Doubles ratio = 1 + e.squared() * (1 / table.loss.scale2);
    const Flags partly = (trust > 0) & (trust != 1);
    for (size_t lane = 0; any(partly) && lane < LANES; ++lane)
      logarithms += partly[lane] ? trust[lane] * std::log(ratio[lane]) : 0;
    product = trust == 1 ? product * ratio : product;
    if (any(product > 1e200)) take_logarithms();
    weighted_errors += weight * e.squared();
  }

  void take_logarithms() {
    for (size_t lane = 0; lane < LANES; ++lane) logarithms += std::log(product[lane]);
    product = in_all_lanes(1);
  }
};

auto reduce(Poses poses, Poses extrinsics, Observations observations, Rows rows, Weights weights, double scale) {
  const Table table(poses, extrinsics, observations, rows, weights, scale);
  auto H = zeros<double>({6 * table.states, 6 * table.states}), g = zeros<double>({6 * table.states});
  // The parts are the same on one core as on two, and so is the rounding of their sum.
  std::vector<Reduction> parts(table.count * table.views.size() < WORTH_SHARING ? 1 : 2, Reduction(table));
  share(parts.size(), [&](size_t part) {
    Landmarks points(table);
    for (size_t i = part * LANES; i < table.count; i += parts.size() * LANES) {
      points.fit(i, table.count);
      parts[part].add(points, points.last_state > points.first_state);
    }
  });
  double cost = 0;
  for (Reduction& part : parts) cost += part.add_to(H.data(), g.data());
  return std::tuple(H, g, cost);
}

auto triangulate(Poses poses, Poses extrinsics, Observations observations, Rows rows, Weights weights, double scale) {
  const Table table(poses, extrinsics, observations, rows, weights, scale);
  auto places = blank<double>({table.count, 4}), errors = blank<double>({table.count});
  for_each((table.count + PART - 1) / PART, 1, [&](size_t part) {
    Landmarks points(table);
    for (size_t begin = part * PART; begin < std::min(table.count, (part + 1) * PART); begin += LANES) {
      points.fit(begin, table.count);
      const Triple place = points.place();
      for (size_t lane = 0; lane < LANES && begin + lane < table.count; ++lane) {
        const size_t i = table.order[begin + lane];
        item<4>(places.data(), i) << place.x[lane], place.y[lane], place.z[lane], points.inverse_distance[lane];
        errors.data()[i] = points.rms(points.squared_errors[lane], lane);
      }
    }
  });
  return std::tuple(places, errors);
}

// As `triangulate`'s error, but each landmark may bend the poses, as far as their covariance allows.
Out<double> gated_errors(Poses poses, Poses extrinsics, Observations observations, Rows rows, Weights weights,
                         In<double, -1, -1> spread) {
  const Table table(poses, extrinsics, observations, rows, weights, 1e6);
  const size_t all = 6 * table.states;
  require(spread.shape(0) == all && spread.shape(1) == all, "the covariance must match the poses");
  auto errors = zeros<double>({table.count});
  nb::gil_scoped_release released;
  const Eigen::Map<const MatX> covariance(spread.data(), all, all);
  Landmarks point(table);
  MatX H(all, all);
  VecX gradient(all);
  for (size_t i = 0; i < table.count; ++i) {
    point.fit(i, i + 1);
    if (point.seen[0] < 2) continue;
    Reduction reduction(table);
    reduction.add(point, point.seen > 1);
    H.setZero(), gradient.setZero();
    reduction.add_to(H.data(), gradient.data());
    const size_t at = 6 * point.entries.front().state, size = 6 * point.entries.back().state + 6 - at;
    const MatX P = covariance.block(at, at, size, size),
               bending = MatX::Identity(size, size) + P * H.block(at, at, size, size);
    const VecX g = gradient.segment(at, size);
    errors.data()[table.order[i]] =
        point.rms(std::abs(reduction.weighted_errors[0] - g.dot(bending.partialPivLu().solve(P * g))), 0);
  }
  return errors;
}

}  // namespace

void bind_landmarks(nb::module_& m) {
  m.def("reduce", reduce);
  m.def("triangulate", triangulate);
  m.def("gated_errors", gated_errors);
}

}  // namespace vection
