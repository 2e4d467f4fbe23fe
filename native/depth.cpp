// Reading a depth image, which has holes and steps.
#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "arrays.hpp"

namespace vection {
namespace {

constexpr int REACH = 2;  // pixels between the readings

// Nine readings around each pixel. They are all fetched before any is judged, so that the cache's misses overlap.
std::vector<float> gather(const In<float, -1, -1>& depth, const In<double, -1, 2>& pixels) {
  const long height = static_cast<long>(depth.shape(0)), width = static_cast<long>(depth.shape(1));
  std::vector<float> readings(9 * pixels.shape(0));
  for (size_t i = 0; i < pixels.shape(0); ++i) {
    const double x = pixels(i, 0), y = pixels(i, 1);
    if (!(x >= 0 && y >= 0 && x < width && y < height)) continue;
    const long column = static_cast<long>(x + 0.5), row = static_cast<long>(y + 0.5);
    const long columns[] = {std::max(column - REACH, 0L), std::min(column, width - 1),
                            std::min(column + REACH, width - 1)};
    float* next = &readings[9 * i];
    for (const long r : {std::max(row - REACH, 0L), std::min(row, height - 1), std::min(row + REACH, height - 1)}) {
      for (const long c : columns) *next++ = depth.data()[r * width + c];
    }
  }
  return readings;
}

Out<double> sample_depth(In<float, -1, -1> depth, In<double, -1, 2> pixels, int min_readings, double max_step) {
  require(depth.size() > 0, "the depth image is empty");
  auto found = zeros<double>({pixels.shape(0)});
  nb::gil_scoped_release released;
  const std::vector<float> readings = gather(depth, pixels);
  for (size_t i = 0; i < pixels.shape(0); ++i) {
    double sum = 0, nearest = std::numeric_limits<double>::infinity(), farthest = 0;
    int count = 0;
    for (const double reading : std::span(&readings[9 * i], 9)) {
      if (!(reading > 0 && std::isfinite(reading))) continue;
      sum += reading, ++count;
      nearest = std::min(nearest, reading), farthest = std::max(farthest, reading);
    }
    const bool smooth = count > 0 && count >= min_readings && farthest < (1 + max_step) * nearest;
    found.data()[i] = smooth ? sum / count : std::numeric_limits<double>::quiet_NaN();
  }
  return found;
}

Out<double> see_from(In<double, 3> baseline, In<double, -1, 3, 3> observations, In<double, -1> inverse_distance) {
  require(inverse_distance.shape(0) == observations.shape(0), "each observation needs one inverse distance");
  auto seconds = zeros<double>({observations.shape(0), 3, 3});
  nb::gil_scoped_release released;
  for (size_t i = 0; i < observations.shape(0); ++i) {
    const auto first = item<3, 3>(observations.data(), i);
    const Vec<3> offset = first.row(2).transpose() - inverse_distance(i) * item<3>(baseline.data()),
                 ray = offset * (1 / offset.norm());
    auto second = item<3, 3>(seconds.data(), i);
    second.topRows<2>() = first.topRows<2>() - (first.topRows<2>() * ray) * ray.transpose();
    second.row(2) = ray;
  }
  return seconds;
}

}  // namespace

void bind_depth(nb::module_& m) {
  m.def("sample_depth", sample_depth);
  m.def("see_from", see_from);
}

}  // namespace vection
