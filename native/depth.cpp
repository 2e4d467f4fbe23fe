// Reading a depth image, which has holes and steps.
#include <algorithm>
#include <cmath>
#include <limits>

#include "arrays.hpp"

namespace vection {
namespace {

Out<double> sample_depth(In<float, -1, -1> depth, In<double, -1, 2> pixels, int min_readings, double max_step) {
  const long height = static_cast<long>(depth.shape(0)), width = static_cast<long>(depth.shape(1));
  require(height > 0 && width > 0, "the depth image is empty");
  auto found = zeros<double>({pixels.shape(0)});
  nb::gil_scoped_release released;
  for (size_t i = 0; i < pixels.shape(0); ++i) {
    const double x = pixels(i, 0), y = pixels(i, 1);
    double sum = 0, nearest = std::numeric_limits<double>::infinity(), farthest = 0;
    int count = 0;
    for (int k = 0; k < 9 && x >= 0 && y >= 0 && x < width && y < height; ++k) {
      const double reading = depth(std::clamp(std::lround(y) + 2 * (k / 3 - 1), 0L, height - 1),
                                   std::clamp(std::lround(x) + 2 * (k % 3 - 1), 0L, width - 1));
      if (!(reading > 0 && std::isfinite(reading))) continue;
      sum += reading, ++count;
      nearest = std::min(nearest, reading), farthest = std::max(farthest, reading);
    }
    const bool smooth = count > 0 && count >= min_readings && farthest < (1 + max_step) * nearest;
    found.data()[i] = smooth ? sum / count : std::numeric_limits<double>::quiet_NaN();
  }
  return found;
}

}  // namespace

void bind_depth(nb::module_& m) { m.def("sample_depth", sample_depth); }

}  // namespace vection
