// The reprojection error of MC-VIO's Eq. 7, and its robust loss, for a point in each lane.
#pragma once

#include <array>

#include "lanes.hpp"
#include "so3.hpp"

namespace vection {

struct Triple {
  Doubles x = {}, y = {}, z = {};

  static Triple of(const Vec<3>& v) { return {in_all_lanes(v.x()), in_all_lanes(v.y()), in_all_lanes(v.z())}; }
  Triple operator+(const Triple& o) const { return {x + o.x, y + o.y, z + o.z}; }
  Triple operator-(const Triple& o) const { return {x - o.x, y - o.y, z - o.z}; }
  Triple operator*(const Doubles& s) const { return {x * s, y * s, z * s}; }
  Doubles dot(const Triple& o) const { return x * o.x + y * o.y + z * o.z; }
  Triple cross(const Triple& o) const { return {y * o.z - z * o.y, z * o.x - x * o.z, x * o.y - y * o.x}; }
  Triple where(const Flags& flags, const Triple& o) const {
    return {flags ? x : o.x, flags ? y : o.y, flags ? z : o.z};
  }
};

// By row.
using Square = std::array<Triple, 3>;
inline Triple operator*(const Square& m, const Triple& v) { return {m[0].dot(v), m[1].dot(v), m[2].dot(v)}; }

// A camera in the world.
struct View {
  Square R_world_camera;
  Triple centre, rig_centre;

  View(const Mat<4>& T_world_rig, const Mat<4>& T_rig_camera) {
    const Mat<4> T = T_world_rig * T_rig_camera;
    for (int row = 0; row < 3; ++row) R_world_camera[row] = Triple::of(T.block<1, 3>(row, 0).transpose());
    centre = Triple::of(T.topRightCorner<3, 1>()), rig_centre = Triple::of(T_world_rig.topRightCorner<3, 1>());
  }
};

// Pixels from where a point was seen to where it projects, and their derivatives by the offset from the camera to it.
struct Error {
  Doubles u, v;
  Triple d_u, d_v;

  Doubles squared() const { return u * u + v * v; }
};

// See geometry.lens.observe. One of zeros sees nothing.
struct Observation {
  Triple d_u, d_v, ray;

  template <typename Scalar>
  static Observation from(const Scalar* const* rows) {
    const auto row = [&](size_t k) { return Triple{across(rows, k), across(rows, k + 1), across(rows, k + 2)}; };
    return {row(0), row(3), row(6)};
  }

  Observation in_world(const View& view) const {
    return {view.R_world_camera * d_u, view.R_world_camera * d_v, view.R_world_camera * ray};
  }

  // `offset` may be at any scale. A point that is behind is far off, and pulls on nothing.
  Error error(const Triple& offset) const {
    const Doubles ahead = ray.dot(offset), inverse = ahead > 1e-6 ? 1 / ahead : Doubles{};
    const Doubles u = d_u.dot(offset) * inverse, v = d_v.dot(offset) * inverse;
    return {ahead > 1e-6 ? u : in_all_lanes(1e3), v, (d_u - ray * u) * inverse, (d_v - ray * v) * inverse};
  }
};

// The normal equations of one rig pose: a turn and a shift. Each lane has its own sums.
struct PoseSums {
  using Row = std::array<Doubles, 6>;
  std::array<Doubles, 21> upper = {};
  Row gradient = {};

  // One pixel's derivative, for the homogeneous point (`lever` + `w` rig's centre, `w`).
  static Row by_pose(const Triple& d_offset, const Triple& lever, const Doubles& w) {
    const Triple turn = d_offset.cross(lever), shift = d_offset * -w;
    return {turn.x, turn.y, turn.z, shift.x, shift.y, shift.z};
  }

  void add(const Error& error, const Row& d_u, const Row& d_v, const Doubles& weight) {
    size_t k = 0;
#pragma GCC unroll 6
    for (size_t row = 0; row < 6; ++row) {
      const Doubles u = weight * d_u[row], v = weight * d_v[row];
      gradient[row] += u * error.u + v * error.v;
#pragma GCC unroll 6
      for (size_t column = row; column < 6; ++column) upper[k++] += u * d_u[column] + v * d_v[column];
    }
  }

  Mat<6> H() const {
    Mat<6> total;
    for (size_t row = 0, k = 0; row < 6; ++row) {
      for (size_t column = row; column < 6; ++column) total(row, column) = total(column, row) = sum(upper[k++]);
    }
    return total;
  }

  Vec<6> g() const {
    Vec<6> total;
    for (size_t row = 0; row < 6; ++row) total[row] = sum(gradient[row]);
    return total;
  }
};

// Cauchy's loss, scale² log(1 + error² / scale²), which is the squared error while that is small.
struct Loss {
  double scale2;
  Doubles weight(const Doubles& error2) const { return scale2 / (scale2 + error2); }
};

}  // namespace vection
