// Landmarks seen from many poses. Each is fitted afresh and eliminated on the spot, so only poses are ever solved for.
#include <vector>

#include "reprojection.hpp"

namespace vection {
namespace {

constexpr double NEARNESS_PRIOR = 0.01;  // px² m²: only enough to pin the depth of a point seen without parallax

using Poses = In<double, -1, 4, 4>;
using Sightings = In<float, -1, -1, -1, 3, 3>;
using Weights = In<float, -1, -1, -1>;
using Rows = In<int64_t, -1>;

// The last `weights.shape(1)` columns of some rows of a table of sightings, and the cameras that made them.
struct Table {
  size_t count, states, cameras, skipped;
  std::vector<View> views;
  const float *sightings, *weights;
  const int64_t* rows;
  Loss loss;

  Table(const Poses& poses, const Poses& mounts, const Sightings& seen, const Rows& picked, const Weights& trust, double scale)
      : count(picked.shape(0)), states(poses.shape(0)), cameras(mounts.shape(0)), skipped(seen.shape(1) - states),
        sightings(seen.data()), weights(trust.data()), rows(picked.data()), loss{scale * scale} {
    require(seen.shape(1) >= states && seen.shape(2) == cameras && trust.shape(0) == count &&
                trust.shape(1) == states && trust.shape(2) == cameras,
            "sightings and weights must match the rows, poses and cameras");
    for (size_t i = 0; i < count; ++i) require(static_cast<size_t>(rows[i]) < seen.shape(0), "a row is not in the table");
    for (size_t i = 0; i < states * cameras; ++i) {
      views.emplace_back(item<4, 4>(poses.data(), i / cameras), item<4, 4>(mounts.data(), i % cameras));
    }
  }
};

// A point at `anchor + direction / nearness`, which may be at infinity. The anchor is a fixed place, not a pose.
struct Landmark {
  struct Observation {
    Sighting sighting;
    const View* view;
    size_t state;
    double trust;
    Vec<3> baseline;
    Vec<2> error = Vec<2>::Zero();
    Mat<2, 3> d_offset = Mat<2, 3>::Zero(), d_point = Mat<2, 3>::Zero();
    double weight = 0;
  };
  std::vector<Observation> observations;
  Vec<3> anchor, direction, gradient;
  Mat<3> covariance;
  double nearness = 0;
  MatX coupling;

  // False if it was seen less than twice.
  bool fit(const Table& table, size_t i) {
    observations.clear();
    const size_t views = table.views.size();
    const float* seen = table.sightings + 9 * (table.rows[i] * (table.states + table.skipped) + table.skipped) * table.cameras;
    for (size_t v = 0; v < views; ++v) {
      const float trust = table.weights[i * views + v];
      const View& view = table.views[v];
      if (!(trust > 0)) continue;
      if (observations.empty()) anchor = view.centre;
      observations.push_back({Sighting(view, seen + 9 * v), &view, v / table.cameras, trust, anchor - view.centre});
    }
    nearness = 0;
    if (observations.empty()) return false;
    direction = observations[0].sighting.ray;
    if (observations.size() < 2) return false;

    double parallax = NEARNESS_PRIOR, shift = 0;
    for (const auto& o : observations) {
      const Vec<2> lever = o.sighting.d_pixel * o.baseline;
      parallax += lever.squaredNorm(), shift -= lever.dot(o.sighting.d_pixel * direction);
    }
    nearness = std::max(shift / parallax, 0.0);
    Mat<3, 2> across;
    across.col(0) = direction.unitOrthogonal(), across.col(1) = direction.cross(across.col(0));
    for (int iteration = 0;; ++iteration) {
      linearise(across, iteration ? table.loss : Loss{1e12});
      Vec<3> step = -covariance * gradient;
      if (nearness + step.z() < 0) step -= covariance.col(2) * (nearness + step.z()) / covariance(2, 2);
      if (iteration == 4 || (iteration && -step.dot(gradient) < 0.02)) return true;
      direction += across * step.head<2>(), nearness += step.z();
    }
  }

  void linearise(const Mat<3, 2>& across, const Loss& loss) {
    Mat<3> hessian = Vec<3>(1e-6, 1e-6, NEARNESS_PRIOR).asDiagonal();
    gradient.setZero();
    for (auto& o : observations) {
      o.error = o.sighting.error(direction + nearness * o.baseline, o.d_offset);
      o.d_point << o.d_offset * across, o.d_offset * o.baseline;
      o.weight = o.trust * loss.weight(o.error.squaredNorm());
      hessian.noalias() += o.weight * o.d_point.transpose() * o.d_point;
      gradient.noalias() += o.weight * o.d_point.transpose() * o.error;
    }
    covariance = hessian.inverse();
  }

  Vec<4> point() const { return (Vec<4>() << direction + nearness * anchor, nearness).finished(); }
  size_t first() const { return observations.front().state; }
  size_t span() const { return observations.back().state - first() + 1; }

  // Adds its Schur complement over the poses from `first()` on, to the upper triangle only.
  void eliminate(Eigen::Ref<MatX> H, Eigen::Ref<VecX> g) {
    const size_t size = 6 * span();
    coupling.setZero(3, size);
    const Vec<3> place = point().head<3>();
    for (const auto& o : observations) {
      const Mat<2, 6> d_pose = by_pose(o.d_offset, *o.view, place, nearness), weighted = o.weight * d_pose;
      const size_t at = 6 * (o.state - first());
      H.block<6, 6>(at, at).noalias() += weighted.transpose() * d_pose;
      g.segment<6>(at).noalias() += weighted.transpose() * o.error;
      coupling.middleCols<6>(at).noalias() += o.d_point.transpose() * weighted;
    }
    const double *x = &coupling(0, 0), *y = &coupling(1, 0), *z = &coupling(2, 0);
    for (size_t row = 0; row < size; ++row) {
      const Vec<3> gain = covariance * Vec<3>(x[row], y[row], z[row]);
      const double a = gain.x(), b = gain.y(), c = gain.z();
      if (a == 0 && b == 0 && c == 0) continue;
      g[row] -= gain.dot(gradient);
      double* line = &H(row, 0);
#pragma omp simd
      for (size_t column = row; column < size; ++column) line[column] -= a * x[column] + b * y[column] + c * z[column];
    }
  }
};

HOT double reduce_all(const Table& table, Eigen::Map<MatX> H, Eigen::Map<VecX> g) {
  Landmark landmark;
  double cost = 0;
  for (size_t i = 0; i < table.count; ++i) {
    if (!landmark.fit(table, i) || landmark.span() < 2) continue;
    const size_t at = 6 * landmark.first(), size = 6 * landmark.span();
    landmark.eliminate(H.block(at, at, size, size), g.segment(at, size));
    for (const auto& o : landmark.observations) cost += o.trust * table.loss.cost(o.error.squaredNorm());
  }
  H.triangularView<Eigen::StrictlyLower>() = H.transpose();
  return cost;
}

auto reduce(Poses poses, Poses mounts, Sightings sightings, Rows rows, Weights weights, double scale) {
  const Table table(poses, mounts, sightings, rows, weights, scale);
  const size_t size = 6 * table.states;
  auto H = zeros<double>({size, size}), g = zeros<double>({size});
  nb::gil_scoped_release released;
  const double cost = reduce_all(table, Eigen::Map<MatX>(H.data(), size, size), Eigen::Map<VecX>(g.data(), size));
  return std::tuple(H, g, cost);
}

HOT void triangulate_all(const Table& table, double* points, double* errors) {
  Landmark landmark;
  for (size_t i = 0; i < table.count; ++i) {
    const bool fitted = landmark.fit(table, i);
    if (!landmark.observations.empty()) item<4>(points, i) = landmark.point();
    double sum = 0;
    for (const auto& o : landmark.observations) sum += fitted ? o.error.squaredNorm() : 0;
    errors[i] = fitted ? std::sqrt(sum / (landmark.observations.size() - 1.5)) : 0;
  }
}

auto triangulate(Poses poses, Poses mounts, Sightings sightings, Rows rows, Weights weights, double scale) {
  const Table table(poses, mounts, sightings, rows, weights, scale);
  auto points = zeros<double>({table.count, 4}), errors = zeros<double>({table.count});
  nb::gil_scoped_release released;
  triangulate_all(table, points.data(), errors.data());
  return std::tuple(points, errors);
}

// As `triangulate`'s error, but each landmark may bend the poses, as far as their covariance allows.
Out<double> excuse(Poses poses, Poses mounts, Sightings sightings, Rows rows, Weights weights, In<double, -1, -1> spread) {
  const Table table(poses, mounts, sightings, rows, weights, 1e6);
  require(spread.shape(0) == 6 * table.states && spread.shape(1) == spread.shape(0), "the covariance must match the poses");
  auto errors = zeros<double>({table.count});
  nb::gil_scoped_release released;
  const Eigen::Map<const MatX> covariance(spread.data(), spread.shape(0), spread.shape(1));
  Landmark landmark;
  for (size_t i = 0; i < table.count; ++i) {
    if (!landmark.fit(table, i)) continue;
    const size_t at = 6 * landmark.first(), size = 6 * landmark.span();
    MatX H = MatX::Zero(size, size);
    VecX g = VecX::Zero(size);
    landmark.eliminate(H, g);
    const MatX P = covariance.block(at, at, size, size);
    double sum = -g.dot((MatX::Identity(size, size) + P * H.selfadjointView<Eigen::Upper>()).partialPivLu().solve(P * g));
    for (const auto& o : landmark.observations) sum += o.weight * o.error.squaredNorm();
    errors.data()[i] = std::sqrt(std::abs(sum) / (landmark.observations.size() - 1.5));
  }
  return errors;
}

}  // namespace

void bind_landmarks(nb::module_& m) {
  m.def("reduce", reduce);
  m.def("triangulate", triangulate);
  m.def("excuse", excuse);
}

}  // namespace vection
