// Camera models: points to pixels, and pixels to rays.
#include <nanobind/stl/optional.h>

#include <limits>
#include <vector>

#include "arrays.hpp"

namespace vection {
namespace {

constexpr double NOWHERE = std::numeric_limits<double>::quiet_NaN();

struct Lens {
  bool fisheye;
  Vec<2> focal, centre;
  Vec<8> k;                // k1 k2 p1 p2 k3 k4 k5 k6, as in OpenCV; fisheye: k1 k2 k3 k4
  double xi, alpha, beta;  // see `to_plane`

  Lens(bool fisheye, const double* parameters)
      : fisheye(fisheye),
        focal(item<2>(parameters)),
        centre(item<2>(parameters + 2)),
        k(item<8>(parameters + 4)),
        xi(parameters[12]),
        alpha(parameters[13]),
        beta(parameters[14]) {}

  // False where the point has no image: behind a pinhole, or past where the polynomial folds back.
  bool project(const Vec<3>& point, Vec<2>& pixel, Mat<2, 3>& d_point) const {
    const bool seen = fisheye ? equidistant(point, pixel, d_point) : perspective(point, pixel, d_point);
    pixel = focal.cwiseProduct(pixel) + centre;
    d_point = focal.asDiagonal() * d_point;
    return seen;
  }

  bool perspective(const Vec<3>& point, Vec<2>& image, Mat<2, 3>& d_point) const {
    Vec<2> plane;
    Mat<2, 3> d_plane_point;
    Mat<2> d_plane;
    const bool ahead = to_plane(point, plane, d_plane_point);
    const bool unfolded = distort(plane, image, d_plane);
    d_point = d_plane * d_plane_point;
    return ahead && unfolded;
  }

  // One formula for four models. A pinhole has xi = alpha = 0, the unified model alpha = 0, the extended unified
  // model xi = 0, and the double sphere beta = 1.
  bool to_plane(const Vec<3>& point, Vec<2>& plane, Mat<2, 3>& d_point) const {
    double depth = point.z();
    Vec<3> d_depth = Vec<3>::UnitZ();
    bool unfolded = true;
    if (xi != 0) {
      const double range = point.norm();
      unfolded = range + xi * depth > 0;
      depth += xi * range;
      d_depth += xi / range * point;
    }
    if (alpha != 0) {
      const double range = std::sqrt(beta * point.head<2>().squaredNorm() + depth * depth);
      const Vec<3> d_range = (Vec<3>(beta * point.x(), beta * point.y(), 0) + depth * d_depth) / range;
      unfolded = unfolded && alpha * depth + (1 - alpha) * range > 0;
      depth = alpha * range + (1 - alpha) * depth;
      d_depth = alpha * d_range + (1 - alpha) * d_depth;
    }
    const double w = 1 / depth;
    plane = w * point.head<2>();
    d_point = w * (Mat<2, 3>::Identity() - plane * d_depth.transpose());
    return unfolded && depth > 0;
  }

  // The inverse of `to_plane`. A point past the rim is drawn in, since its distortion may be what put it there.
  Vec<3> from_plane(Vec<2> plane) const {
    for (int shrinks = 0; shrinks < 30; ++shrinks, plane *= 0.9) {
      const double r2 = plane.squaredNorm(), inner = 1 - (2 * alpha - 1) * beta * r2;
      const double z = (1 - alpha * alpha * beta * r2) / (alpha * std::sqrt(inner) + 1 - alpha);
      const double outer = z * z + (1 - xi * xi) * r2;
      if (inner > 0 && outer > 0) {
        return Vec<3>(plane.x(), plane.y(), z - xi * (z * z + r2) / (xi * z + std::sqrt(outer)));
      }
    }
    return Vec<3>::UnitZ();
  }

  bool distort(const Vec<2>& plane, Vec<2>& image, Mat<2>& d_plane) const {
    const double x = plane.x(), y = plane.y(), r2 = x * x + y * y;
    const double w = 1 / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])));
    const double radial = w * (1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4])));
    const double slope =
        2 * w * (k[0] + r2 * (2 * k[1] + 3 * r2 * k[4]) - radial * (k[5] + r2 * (2 * k[6] + 3 * r2 * k[7])));
    image << x * radial + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x),
        y * radial + k[2] * (r2 + 2 * y * y) + 2 * k[3] * x * y;
    const double shear = slope * x * y + 2 * k[2] * x + 2 * k[3] * y;
    d_plane << radial + slope * x * x + 2 * k[2] * y + 6 * k[3] * x, shear, shear,
        radial + slope * y * y + 6 * k[2] * y + 2 * k[3] * x;
    return radial > 0 && radial + slope * r2 > 0;
  }

  bool equidistant(const Vec<3>& point, Vec<2>& image, Mat<2, 3>& d_point) const {
    const double r = std::max(point.head<2>().norm(), 1e-12 * std::abs(point.z()));
    const double angle = std::atan2(r, point.z()), a2 = angle * angle;
    const double radius = angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3]))));
    const double slope = 1 + a2 * (3 * k[0] + a2 * (5 * k[1] + a2 * (7 * k[2] + a2 * 9 * k[3])));
    const Vec<2> outward = point.head<2>() / r;
    const Mat<2> along = outward * outward.transpose();
    const double rate = slope / point.squaredNorm();
    image = radius * outward;
    d_point << radius / r * (Mat<2>::Identity() - along) + rate * point.z() * along, -rate * r * outward;
    return slope > 0 && radius > 0;
  }

  Vec<3> ideal_ray(const Vec<2>& pixel) const {
    const Vec<2> image = (pixel - centre).cwiseQuotient(focal);
    if (!fisheye) return (xi == 0 && alpha == 0 ? Vec<3>(image.x(), image.y(), 1) : from_plane(image)).normalized();
    const double r = std::max(image.norm(), 1e-12);
    return Vec<3>(image.x(), image.y(), r / std::tan(std::min(r, 3.0))).normalized();
  }

  // A step of Newton's method on the unit sphere. True once `observation` is the pixel's, or NaN if there is none.
  bool approach(const Vec<2>& pixel, Eigen::Map<Mat<3>> observation) const {
    const Vec<3> ray = observation.row(2);
    Vec<2> found;
    Mat<2, 3> d_ray;
    const bool seen = project(ray, found, d_ray);
    if ((pixel - found).squaredNorm() < 1e-14) {
      observation.topRows<2>() = d_ray;
      if (!seen) observation.fill(NOWHERE);
      return true;
    }
    const Vec<3> step = seen ? Vec<3>(d_ray.transpose() * ((d_ray * d_ray.transpose()).inverse() * (pixel - found)))
                             : Vec<3>(0, 0, 0.2);
    observation.row(2) = (ray + step) * (1 / (ray + step).norm());
    return false;
  }
};

template <typename Place>
Out<double> pixels_of(const Lens& lens, size_t count, Place place) {
  auto pixels = blank<double>({count, 2});
  for (size_t i = 0; i < count; ++i) {
    Vec<2> pixel;
    Mat<2, 3> d_point;
    if (!lens.project(place(i), pixel, d_point)) pixel.fill(NOWHERE);
    item<2>(pixels.data(), i) = pixel;
  }
  return pixels;
}

Out<double> project(bool fisheye, In<double, 15> parameters, In<double, -1, 3> points) {
  return pixels_of(Lens(fisheye, parameters.data()), points.shape(0),
                   [&](size_t i) { return item<3>(points.data(), i); });
}

Out<double> transfer(bool fisheye, In<double, 15> parameters, In<double, 4, 4> pose, In<double, -1, 3, 3> observations,
                     In<double, -1> inverse_distance) {
  require(inverse_distance.shape(0) == observations.shape(0), "each observation needs a inverse_distance");
  const auto T = item<4, 4>(pose.data());
  return pixels_of(Lens(fisheye, parameters.data()), inverse_distance.shape(0), [&](size_t i) -> Vec<3> {
    return T.topLeftCorner<3, 3>() * item<3>(observations.data(), 3 * i + 2) +
           inverse_distance(i) * T.topRightCorner<3, 1>();
  });
}

// Each round steps all the pixels, since one pixel's steps would each wait for the last.
[[gnu::flatten]] void unproject(const Lens& lens, size_t count, const double* pixels, double* observations) {
  std::vector<size_t> open;
  open.reserve(count);
  for (size_t i = 0; i < count; ++i) {
    item<3, 3>(observations, i).fill(NOWHERE);
    if (item<2>(pixels, i).allFinite())
      open.push_back(i), item<3, 3>(observations, i).row(2) = lens.ideal_ray(item<2>(pixels, i));
  }
  for (int round = 0; round < 30; ++round) {
    std::erase_if(open, [&](size_t i) { return lens.approach(item<2>(pixels, i), item<3, 3>(observations, i)); });
  }
  for (const size_t i : open) item<3, 3>(observations, i).fill(NOWHERE);
}

Out<double> observe(bool fisheye, In<double, 15> parameters, In<double, -1, 2> pixels,
                    std::optional<In<double, -1, 2, 2>> whitening) {
  const size_t count = pixels.shape(0);
  require(!whitening || whitening->shape(0) == count, "each pixel needs one whitening");
  auto observations = blank<double>({count, 3, 3});
  unproject(Lens(fisheye, parameters.data()), count, pixels.data(), observations.data());
  for (size_t i = 0; whitening && i < count; ++i) {
    auto slopes = item<3, 3>(observations.data(), i).topRows<2>();
    slopes = item<2, 2>(whitening->data(), i) * slopes;
  }
  return observations;
}

// The inverse distance at which each ray of a first camera comes closest to a second camera's observation, and the
// pixels left.
auto intersect(In<double, 4, 4> pose, In<double, -1, 3, 3> first, In<double, -1, 3, 3> second) {
  const size_t count = first.shape(0);
  require(second.shape(0) == count, "the observations must be in pairs");
  const auto T = item<4, 4>(pose.data());
  auto inverse_distance = blank<double>({count}), errors = blank<double>({count});
  for (size_t i = 0; i < count; ++i) {
    const Mat<2, 3> d_pixel = item<3, 3>(second.data(), i).topRows<2>();
    const Vec<2> at_infinity = d_pixel * (T.topLeftCorner<3, 3>() * item<3>(first.data(), 3 * i + 2));
    const Vec<2> lever = d_pixel * T.topRightCorner<3, 1>();
    inverse_distance.data()[i] = -at_infinity.dot(lever) / lever.squaredNorm();
    errors.data()[i] = (at_infinity + inverse_distance.data()[i] * lever).norm();
  }
  return std::tuple(inverse_distance, errors);
}

}  // namespace

void bind_lens(nb::module_& m) {
  m.def("project", project);
  m.def("transfer", transfer);
  m.def("observe", observe, nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  m.def("intersect", intersect);
}

}  // namespace vection
