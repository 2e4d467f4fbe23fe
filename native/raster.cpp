// The simulator's depth-buffered triangles, for shapes that rectangles cannot make.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "arrays.hpp"

namespace vection {
namespace {

Out<float> rasterise(In<double, -1, 3> corners, In<float, -1, -1> values, In<int64_t, -1, 3> triangles, int width,
                     int height) {
  require(width > 0 && height > 0, "the image is empty");
  require(values.shape(0) == corners.shape(0), "each corner needs its values");
  for (size_t i = 0; i < triangles.size(); ++i)
    require(static_cast<size_t>(triangles.data()[i]) < corners.shape(0), "a triangle names no corner");
  const size_t planes = values.shape(1), area = static_cast<size_t>(width) * height;
  auto image = zeros<float>({planes, static_cast<size_t>(height), static_cast<size_t>(width)});
  nb::gil_scoped_release released;
  std::vector<double> nearest(area);
  for (size_t i = 0; i < triangles.shape(0); ++i) {
    Mat<3> at;  // a column for each corner: u, v, 1 / depth
    for (int k = 0; k < 3; ++k) at.col(k) = item<3>(corners.data(), triangles(i, k));
    const Vec<3> nearness = at.row(2), low = at.rowwise().minCoeff(), high = at.rowwise().maxCoeff();
    if (!at.allFinite() || low.z() <= 0) continue;
    at.row(2).setOnes();
    if (at.determinant() > -1e-9) continue;  // it faces away
    const Mat<3> to_shares = nearness.asDiagonal() * at.inverse();
    const auto first = [](double edge, int size) {
      return static_cast<int>(std::clamp<double>(std::ceil(edge), 0, size));
    };
    const int left = first(low.x(), width), right = first(high.x(), width), bottom = first(high.y(), height);
    for (int v = first(low.y(), height); v < bottom; ++v)
      for (int u = left; u < right; ++u) {
        const Vec<3> shares = to_shares * Vec<3>(u, v, 1);
        const size_t pixel = static_cast<size_t>(v) * width + u;
        if (shares.minCoeff() < -1e-12 || shares.sum() <= nearest[pixel]) continue;
        const Eigen::Vector3f weights = (shares / (nearest[pixel] = shares.sum())).cast<float>();
        for (size_t plane = 0; plane < planes; ++plane) {
          const auto value = [&](int k) { return values(triangles(i, k), plane); };
          image.data()[plane * area + pixel] = weights.dot(Eigen::Vector3f(value(0), value(1), value(2)));
        }
      }
  }
  return image;
}

}  // namespace

void bind_raster(nb::module_& m) { m.def("rasterise", rasterise); }

}  // namespace vection
