// The reprojection error of MC-VIO's Eq. 7, and its robust loss.
#pragma once

#include "so3.hpp"

namespace vection {

// A camera in the world.
struct View {
  Mat<3> R_camera_world;
  Vec<3> centre, rig_centre;

  View(const Mat<4>& T_world_rig, const Mat<4>& T_rig_camera) {
    const Mat<4> T_world_camera = T_world_rig * T_rig_camera;
    R_camera_world = T_world_camera.topLeftCorner<3, 3>().transpose();
    centre = T_world_camera.topRightCorner<3, 1>();
    rig_centre = T_world_rig.topRightCorner<3, 1>();
  }
};

// A sighting (see Lens.sight), turned into the world's axes.
struct Sighting {
  Mat<2, 3> d_pixel;
  Vec<3> ray;

  template <typename Scalar>
  Sighting(const View& view, const Scalar* rows) {
    const Mat<3> turned =
        Eigen::Map<const Eigen::Matrix<Scalar, 3, 3, Eigen::RowMajor>>(rows).template cast<double>() * view.R_camera_world;
    d_pixel = turned.topRows<2>();
    ray = turned.row(2);
  }

  // Pixels from where a point was seen to where it projects. `offset` runs from the camera to it, at any scale.
  Vec<2> error(const Vec<3>& offset, Mat<2, 3>& d_offset) const {
    const double ahead = ray.dot(offset);
    if (!(ahead > 1e-6)) {
      d_offset.setZero();
      return {1e3, 0};
    }
    const Vec<2> pixels = d_pixel * offset / ahead;
    d_offset = (d_pixel - pixels * ray.transpose()) / ahead;
    return pixels;
  }
};

// The derivative by the rig's turn and shift, for the homogeneous point (`point`, `w`).
inline Mat<2, 6> by_pose(const Mat<2, 3>& d_offset, const View& view, const Vec<3>& point, double w) {
  Mat<2, 6> d_pose;
  d_pose << d_offset * skew(point - w * view.rig_centre), -w * d_offset;
  return d_pose;
}

// Cauchy's loss, which is the squared error while that is small.
struct Loss {
  double scale2;
  double weight(double error2) const { return 1 / (1 + error2 / scale2); }
  double cost(double error2) const { return scale2 * std::log1p(error2 / scale2); }
};

}  // namespace vection
