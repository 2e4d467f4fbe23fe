// One pose from known points, and the dense solve that every window ends in.
#include "reprojection.hpp"

namespace vection {
namespace {

// Known points, and a rig's sightings of them. A sighting of NaN is skipped.
struct Resection {
  size_t count, cameras;
  const double *mounts, *points, *sightings;

  Resection(In<double, -1, 4, 4> mounts, In<double, -1, 4> points, In<double, -1, -1, 3, 3> seen)
      : count(points.shape(0)), cameras(mounts.shape(0)), mounts(mounts.data()), points(points.data()), sightings(seen.data()) {
    require(seen.shape(0) == count && seen.shape(1) == cameras, "each point needs one sighting per camera");
  }

  // Calls `use(row, error, d_pose)` for each sighting.
  template <typename Use>
  void each(const Mat<4>& T, Use use) const {
    for (size_t camera = 0; camera < cameras; ++camera) {
      const View view(T, item<4, 4>(mounts, camera));
      for (size_t i = 0; i < count; ++i) {
        const double* seen = sightings + 9 * (i * cameras + camera);
        if (std::isnan(seen[8])) continue;
        const auto point = item<4>(points, i);
        Mat<2, 3> d_offset;
        const Vec<2> error = Sighting(view, seen).error(point.head<3>() - point.w() * view.centre, d_offset);
        use(i, error, [&] { return by_pose(d_offset, view, point.head<3>(), point.w()); });
      }
    }
  }
};

// Gauss-Newton from a guess that is also a prior. The loss narrows step by step, so that a poor guess is not fatal.
HOT void locate_once(const Resection& resection, const Mat<6>& prior, double scale, Mat<4>& T, Mat<6>& H) {
  Vec<6> moved = Vec<6>::Zero();
  double width = 16 * scale;
  for (int iteration = 0; iteration < 12; ++iteration, width = std::max(width / 2.5, scale)) {
    const Loss loss{width * width};
    H = prior;
    Vec<6> g = prior * moved;
    resection.each(T, [&](size_t, const Vec<2>& error, auto derivative) {
      if (!(error.squaredNorm() < 1e6)) return;
      const Mat<2, 6> d_pose = derivative(), weighted = loss.weight(error.squaredNorm()) * d_pose;
      H.noalias() += weighted.transpose() * d_pose;
      g.noalias() += weighted.transpose() * error;
    });
    const Vec<6> step = -H.ldlt().solve(g);
    T.topLeftCorner<3, 3>() = so3_exp(step.head<3>()) * T.topLeftCorner<3, 3>();
    T.topRightCorner<3, 1>() += step.tail<3>();
    moved += step;
    if (width == scale && -step.dot(g) < 0.05) break;
  }
}

auto locate(In<double, 4, 4> guess, In<double, 6, 6> prior, In<double, -1, 4, 4> mounts, In<double, -1, 4> points,
            In<double, -1, -1, 3, 3> sightings, double scale) {
  const Resection resection(mounts, points, sightings);
  auto pose = zeros<double>({4, 4}), information = zeros<double>({6, 6});
  nb::gil_scoped_release released;
  Mat<4> T = item<4, 4>(guess.data());
  Mat<6> H;
  locate_once(resection, item<6, 6>(prior.data()), scale, T, H);
  item<4, 4>(pose.data()) = T, item<6, 6>(information.data()) = H;
  return std::tuple(pose, information);
}

HOT void measure_misses(const Resection& resection, const Mat<4>& T, double* errors) {
  resection.each(T, [&](size_t i, const Vec<2>& error, auto) { errors[i] = std::max(error.norm(), errors[i]); });
}

Out<double> misses(In<double, 4, 4> pose, In<double, -1, 4, 4> mounts, In<double, -1, 4> points,
                   In<double, -1, -1, 3, 3> sightings) {
  const Resection resection(mounts, points, sightings);
  auto errors = zeros<double>({resection.count});
  nb::gil_scoped_release released;
  measure_misses(resection, item<4, 4>(pose.data()), errors.data());
  return errors;
}

// NumPy has no Cholesky solve, and its BLAS would wake threads that cost more than these sizes do.
Out<double> solve(In<double, -1, -1> matrix, In<double, -1, -1> sides) {
  const size_t size = matrix.shape(0), count = sides.shape(1);
  require(matrix.shape(1) == size && sides.shape(0) == size, "the matrix must be square, and as tall as its sides");
  auto solution = zeros<double>({size, count});
  nb::gil_scoped_release released;
  const Eigen::Map<const Eigen::MatrixXd> H(matrix.data(), size, size);
  const Eigen::Map<const MatX> B(sides.data(), size, count);
  Eigen::Map<MatX> X(solution.data(), size, count);
  if (const Eigen::LLT<Eigen::MatrixXd> cholesky(H); cholesky.info() == Eigen::Success) {
    X = cholesky.solve(B);
  } else {
    X = H.ldlt().solve(B);
  }
  return solution;
}

}  // namespace

void bind_solvers(nb::module_& m) {
  m.def("locate", locate);
  m.def("misses", misses);
  m.def("solve", solve);
}

}  // namespace vection
