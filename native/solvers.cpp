// One pose from known points, and the dense solve that every window ends in.
#include "reprojection.hpp"

namespace vection {
namespace {

// Gauss-Newton from a guess that is also a prior. The loss narrows step by step, so that a poor guess is not fatal.
HOT void locate_once(Mat<4>& T, const Mat<6>& prior, const Mat<4>& mount, size_t count, const double* points,
                     const double* sightings, double scale, Mat<6>& H, double* errors) {
  Vec<6> moved = Vec<6>::Zero();
  double width = 16 * scale;
  for (int iteration = 0; iteration < 12; ++iteration, width = std::max(width / 2.5, scale)) {
    const View view(T, mount);
    const Loss loss{width * width};
    H = prior;
    Vec<6> g = prior * moved;
    for (size_t i = 0; i < count; ++i) {
      const auto point = item<4>(points, i);
      Mat<2, 3> d_offset;
      const Vec<2> error = Sighting(view, sightings + 9 * i).error(point.head<3>() - point.w() * view.centre, d_offset);
      errors[i] = error.norm();
      if (!(errors[i] < 1e3)) continue;
      const Mat<2, 6> d_pose = by_pose(d_offset, view, point.head<3>(), point.w());
      const Mat<2, 6> weighted = loss.weight(error.squaredNorm()) * d_pose;
      H.noalias() += weighted.transpose() * d_pose;
      g.noalias() += weighted.transpose() * error;
    }
    const Vec<6> step = -H.ldlt().solve(g);
    T.topLeftCorner<3, 3>() = so3_exp(step.head<3>()) * T.topLeftCorner<3, 3>();
    T.topRightCorner<3, 1>() += step.tail<3>();
    moved += step;
    if (width == scale && -step.dot(g) < 0.05) break;
  }
}

auto locate(In<double, 4, 4> guess, In<double, 6, 6> prior, In<double, 4, 4> mount, In<double, -1, 4> points,
            In<double, -1, 3, 3> sightings, double scale) {
  const size_t count = points.shape(0);
  require(sightings.shape(0) == count, "each point needs one sighting");
  auto pose = zeros<double>({4, 4}), information = zeros<double>({6, 6}), errors = zeros<double>({count});
  nb::gil_scoped_release released;
  Mat<4> T = item<4, 4>(guess.data());
  Mat<6> H;
  locate_once(T, item<6, 6>(prior.data()), item<4, 4>(mount.data()), count, points.data(), sightings.data(), scale, H,
              errors.data());
  item<4, 4>(pose.data()) = T, item<6, 6>(information.data()) = H;
  return std::tuple(pose, information, errors);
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
  m.def("solve", solve);
}

}  // namespace vection
