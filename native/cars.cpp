// Fits a car's pose to its keypoints and its box. src/vection/road/car_view.py says what each term means.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "arrays.hpp"

namespace vection {
namespace {

constexpr int POSE = 8, HEADING = 3, SLIP = 4, MAX_STEPS = 15;
constexpr double NEAREST_M = 0.3, SETTLED = 0.01;

// One error, in standard deviations: scale * (prediction - target), under Cauchy's loss.
struct Term {
  double target, scale, share, robust, shift, stretch;
};

struct Linearised {
  double cost = 0;
  VecX gradient;
  MatX hessian;
};

struct Problem {
  Mat<3> axes;          // columns: the car's x, y, z at zero heading
  const double* shape;  // the points, then each basis vector; keypoints come before the hull
  Eigen::Index points, keypoints;
  const Term* terms;  // u and v of each keypoint, four edges, the height, the heading
  const double* roundings;
  const bool* cut;
  bool directed;

  // Eq. 6, 8 and 9 at unit focal length. Rows 2 * point + axis hold the prediction, then its derivatives.
  MatX project(const Vec<POSE>& pose, Eigen::Index basis) const {
    const Mat<3> rotation = axes * Eigen::AngleAxisd(pose[HEADING], Vec<3>::UnitZ());
    MatX rays = MatX::Zero(2 * points, 1 + POSE + basis);
    for (Eigen::Index i = 0; i < points; ++i) {
      const Vec<3> turned = rotation * item<3>(shape, i), placed = turned + pose.head<3>();
      const double nearness = 1 / std::max(placed.z(), NEAREST_M);
      const Vec<2> ray = placed.head<2>() * nearness;
      Mat<2, 3> d_ray;
      d_ray << Mat<2>::Identity() * nearness, ray * (placed.z() > NEAREST_M ? -nearness : 0);
      rays.block<2, 5>(2 * i, 0) << ray, d_ray, d_ray * axes.col(2).cross(turned);
      for (Eigen::Index b = 1; b <= basis; ++b)
        rays.block<2, 1>(2 * i, POSE + b) = d_ray * (rotation * item<3>(shape, b * points + i));
    }
    return rays;
  }

  // A smooth maximum over the hull along one axis, or with a negative rounding a minimum.
  void reach(const MatX& rays, int axis, double rounding, Eigen::Ref<Eigen::RowVectorXd> edge) const {
    double farthest = -INFINITY, total = 0;
    for (Eigen::Index i = keypoints; i < points; ++i) farthest = std::max(farthest, rays(2 * i + axis, 0) / rounding);
    for (Eigen::Index i = keypoints; i < points; ++i)
      if (const double behind = rays(2 * i + axis, 0) / rounding - farthest; behind > -20) {
        const double share = std::exp(behind);
        total += share, edge += share * rays.row(2 * i + axis);
      }
    edge /= total;
    edge[0] = (farthest + std::log(total)) * rounding;
  }

  Linearised linearise(const Vec<POSE>& pose, Eigen::Index basis) const {
    const MatX rays = project(pose, basis);
    const Eigen::Index edges = 2 * keypoints, height = edges + 4, heading = height + 1, unknowns = POSE + basis;
    MatX rows = MatX::Zero(heading + 1, 1 + unknowns);
    rows.topRows(edges) = rays.topRows(edges);
    for (int k = 0; k < 4; ++k) {
      reach(rays, k % 2, roundings[k], rows.row(edges + k));
      const double target = terms[edges + k].target;
      if (cut[k] && (rows(edges + k, 0) - target) * roundings[k] > 0) rows.row(edges + k).setZero()[0] = target;
    }
    rows.block<1, 4>(height, 0) << -axes.col(2).dot(pose.head<3>()), -axes.col(2).transpose();
    rows(heading, 0) = directed ? std::remainder(pose[HEADING], 2 * std::numbers::pi) : std::sin(pose[HEADING]);
    rows(heading, 1 + HEADING) = directed ? 1 : std::cos(pose[HEADING]);

    Linearised sum;
    for (Eigen::Index i = 0; i < rows.rows(); ++i) {
      const Term& term = terms[i];
      const Eigen::Index shift = SLIP + i % 2, stretch = shift + 2;
      rows(i, 0) += term.shift * pose[shift] + term.stretch * pose[stretch] - term.target;
      rows(i, 1 + shift) = term.shift, rows(i, 1 + stretch) = term.stretch;
      const double excess = std::pow(rows(i, 0) * term.scale / term.robust, 2);
      sum.cost += term.share * term.robust * term.robust * std::log1p(excess);
      rows.row(i) *= term.scale * std::sqrt(term.share / (1 + excess));
    }
    const MatX products = rows.transpose() * rows;
    sum.gradient = products.col(0).tail(unknowns), sum.hessian = products.bottomRightCorner(unknowns, unknowns);
    sum.cost += pose.tail<4>().squaredNorm();
    sum.gradient.segment<4>(SLIP) += pose.tail<4>();
    sum.hessian.diagonal().segment<4>(SLIP).array() += 1;
    // A box in the image's corner leaves the pose open, but the car is somewhere near.
    sum.hessian.diagonal().head<3>().array() += 1 / (1 + pose.head<3>().squaredNorm());
    sum.hessian(HEADING, HEADING) += 0.3;
    return sum;
  }

  // Gauss-Newton, with shorter steps after a failure.
  Linearised adjust(Vec<POSE>& pose) const {
    Linearised here = linearise(pose, 0);
    double stride = 1;
    for (int count = 0; count < MAX_STEPS; ++count) {
      const Vec<POSE> step = -stride * Mat<POSE>(here.hessian).llt().solve(here.gradient), next = pose + step;
      if (!(-step.dot(here.gradient) > SETTLED)) break;
      if (Linearised there = linearise(next, 0); there.cost < here.cost && next.z() > 0)
        pose = next, here = std::move(there), stride = std::min(2 * stride, 1.0);
      else
        stride /= 3;
    }
    return here;
  }
};

auto fit_car(In<double, -1, POSE> starts, In<double, -1, -1, 3> shape, In<double, 3, 3> axes, In<double, -1, 6> terms,
             In<double, 4> roundings, In<bool, 4> cut, bool directed, bool adjusting) {
  const Eigen::Index keypoints = (static_cast<Eigen::Index>(terms.shape(0)) - 6) / 2, points = shape.shape(1);
  require(terms.shape(0) >= 6 && terms.shape(0) % 2 == 0, "the terms are two for each keypoint, and six more");
  require(shape.shape(0) > 0 && points > keypoints, "the shape has no hull");
  const size_t count = starts.shape(0), basis = adjusting ? 0 : shape.shape(0) - 1, unknowns = POSE + basis;
  auto poses = zeros<double>({count, POSE}), costs = zeros<double>({count});
  auto gradients = zeros<double>({count, unknowns}), hessians = zeros<double>({count, unknowns, unknowns});
  {
    nb::gil_scoped_release released;
    const Problem problem{
        item<3, 3>(axes.data()), shape.data(), points,  keypoints, reinterpret_cast<const Term*>(terms.data()),
        roundings.data(),        cut.data(),   directed};
    for (size_t i = 0; i < count; ++i) {
      Vec<POSE> pose = item<POSE>(starts.data(), i);
      const Linearised found = adjusting ? problem.adjust(pose) : problem.linearise(pose, basis);
      item<POSE>(poses.data(), i) = pose, costs.data()[i] = found.cost;
      std::copy_n(found.gradient.data(), unknowns, gradients.data() + i * unknowns);
      std::copy_n(found.hessian.data(), unknowns * unknowns, hessians.data() + i * unknowns * unknowns);
    }
  }
  return std::tuple(poses, costs, gradients, hessians);
}

}  // namespace

void bind_cars(nb::module_& m) { m.def("fit_car", fit_car); }

}  // namespace vection
