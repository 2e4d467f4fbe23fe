// The rotation group: exponential, logarithm and their derivatives.
#pragma once

#include "arrays.hpp"

namespace vection {

inline Mat<3> skew(const Vec<3>& v) {
  Mat<3> m;
  m << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0;
  return m;
}

inline Mat<3> so3_exp(const Vec<3>& turn) {
  const double angle = turn.norm();
  if (angle < 1e-10) return Mat<3>::Identity() + skew(turn);
  return Eigen::AngleAxisd(angle, turn / angle).toRotationMatrix();
}

inline Vec<3> so3_log(const Mat<3>& rotation) {
  const Eigen::AngleAxisd turn{Eigen::Quaterniond(rotation)};
  return turn.angle() * turn.axis();
}

// The solvers' update rule, as `geometry.poses.retract` describes it.
inline Mat<4> retract(const Mat<4>& T, const Vec<6>& step) {
  Mat<4> moved = T;
  moved.topLeftCorner<3, 3>() = so3_exp(step.head<3>()) * T.topLeftCorner<3, 3>();
  moved.topRightCorner<3, 1>() += step.tail<3>();
  return moved;
}

// Exp(turn + d) ≈ Exp(turn) Exp(right_jacobian(turn) d)
inline Mat<3> right_jacobian(const Vec<3>& turn) {
  const double a = turn.norm();
  const Mat<3> k = skew(turn);
  if (a < 1e-4) return Mat<3>::Identity() - k / 2 + k * k / 6;
  return Mat<3>::Identity() - (1 - std::cos(a)) / (a * a) * k + (a - std::sin(a)) / (a * a * a) * k * k;
}

}  // namespace vection
