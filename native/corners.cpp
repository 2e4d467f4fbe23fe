// Shi-Tomasi corners, and spreading them out.
#include <vector>

#include "image.hpp"

namespace vection {
namespace {

constexpr float SOBEL_SCALE = 1.f / (4 * 3 * 255);  // as OpenCV's cornerMinEigenVal has it

// The last three rows of something that is worked out down an image.
struct Rolling {
  size_t width;
  std::vector<float> values = std::vector<float>(3 * width);
  float* operator[](int row) { return values.data() + row % 3 * width; }
};

// Rows of x, y and strength. Each stage lags the one before by a row, so that nothing leaves the cache.
Out<float> corners(Grey grey, float min_strength, int border) {
  const Image image(grey);
  require(border >= 3 && border <= 16384, "a corner needs three pixels around it");
  const int width = image.width;
  std::vector<float> found;
  {
    nb::gil_scoped_release released;
    Rolling xx{grey.shape(1)}, xy = xx, yy = xx, strengths = xx, columns = xx;
    std::vector<uint8_t> peaks(width + 8);
    for (int row = border - 2; row < image.height - border + 2; ++row) {
      const uint8_t *middle = image.pixels + row * width, *above = middle - width, *below = middle + width;
      float *a = xx[row], *b = xy[row], *c = yy[row];
#pragma omp simd
      for (int x = 1; x < width - 1; ++x) {
        const int16_t falling = below[x + 1] - above[x - 1], rising = above[x + 1] - below[x - 1];
        const float dx = static_cast<int16_t>(falling + rising + 2 * (middle[x + 1] - middle[x - 1]));
        const float dy = static_cast<int16_t>(falling - rising + 2 * (below[x] - above[x]));
        a[x] = dx * dx, b[x] = dx * dy, c[x] = dy * dy;
      }
      if (row < border) continue;

      for (int k = 0; k < 3; ++k) {
        Rolling& product = k == 0 ? xx : k == 1 ? xy : yy;
        const float *first = product[0], *second = product[1], *third = product[2];
        float* total = columns[k];
#pragma omp simd
        for (int x = 0; x < width; ++x) total[x] = first[x] + second[x] + third[x];
      }
      a = columns[0], b = columns[1], c = columns[2];
      float* newest = strengths[row - 1];
#pragma omp simd
      for (int x = 2; x < width - 2; ++x) {
        const float p = a[x - 1] + a[x] + a[x + 1], q = b[x - 1] + b[x] + b[x + 1], r = c[x - 1] + c[x] + c[x + 1];
        newest[x] = SOBEL_SCALE * SOBEL_SCALE / 2 * (p + r - std::sqrt((p - r) * (p - r) + 4 * q * q));
      }
      if (row < border + 2) continue;

      const float *own = strengths[row - 2], *oldest = strengths[row - 3];
      uint8_t* is_peak = peaks.data();
#pragma omp simd
      for (int x = border; x < width - border; ++x) {
        const float s = own[x];
        is_peak[x] = (s > min_strength) & (s >= own[x - 1]) & (s >= own[x + 1]) & (s >= oldest[x - 1]) &
                     (s >= oldest[x]) & (s >= oldest[x + 1]) & (s >= newest[x - 1]) & (s >= newest[x]) &
                     (s >= newest[x + 1]);
      }
      for (int start = 0; start < width; start += 8) {
        for (auto eight = load<uint64_t>(is_peak + start); eight; eight &= eight - 1) {
          const int x = start + __builtin_ctzll(eight) / 8;
          found.push_back(static_cast<float>(x)), found.push_back(static_cast<float>(row - 2)), found.push_back(own[x]);
        }
      }
    }
  }
  auto rows = blank<float>({found.size() / 3, 3});
  std::copy(found.begin(), found.end(), rows.data());
  return rows;
}

// Fills discs of one size in a map.
class Stamp {
  uint8_t* map;
  int width, height, radius;
  std::vector<int> reaches;

 public:
  Stamp(const InOut<uint8_t, -1, -1>& array, int radius)
      : map(array.data()),
        width(static_cast<int>(array.shape(1))),
        height(static_cast<int>(array.shape(0))),
        radius(radius) {
    require(radius >= 0 && radius <= 16384 && array.shape(0) <= 16384 && array.shape(1) <= 16384,
            "the map or the discs are too large");
    for (int y = 0; y <= radius; ++y) reaches.push_back(static_cast<int>(std::sqrt(radius * radius - y * y)));
  }

  bool is_set(float x, float y) const {
    return x >= 0 && y >= 0 && x < width && y < height && map[static_cast<int>(y) * width + static_cast<int>(x)];
  }

  void fill(double centre_x, double centre_y, uint8_t value) const {
    if (!(std::abs(centre_x) < 1e6 && std::abs(centre_y) < 1e6)) return;
    const int x = static_cast<int>(std::rint(centre_x)), y = static_cast<int>(std::rint(centre_y));
    for (int row = std::max(y - radius, 0); row <= std::min(y + radius, height - 1); ++row) {
      const int reach = reaches[std::abs(row - y)], first = std::max(x - reach, 0),
                end = std::min(x + reach + 1, width);
      if (first < end) std::memset(map + row * width + first, value, end - first);
    }
  }
};

void fill_discs(InOut<uint8_t, -1, -1> map, In<double, -1, 2> centres, int radius, uint8_t value) {
  const Stamp stamp(map, radius);
  for (size_t i = 0; i < centres.shape(0); ++i) stamp.fill(centres(i, 0), centres(i, 1), value);
}

Out<double> strongest(In<float, -1, 3> corners, InOut<uint8_t, -1, -1> free, int radius, int most) {
  const Stamp stamp(free, radius);
  std::vector<std::pair<float, size_t>> open;
  for (size_t i = 0; i < corners.shape(0); ++i) {
    if (corners(i, 2) > 0 && stamp.is_set(corners(i, 0), corners(i, 1))) open.emplace_back(-corners(i, 2), i);
  }
  std::sort(open.begin(), open.end());
  std::vector<size_t> picked;
  for (const auto& [_, i] : open) {
    if (std::ssize(picked) >= most) break;
    if (stamp.is_set(corners(i, 0), corners(i, 1))) picked.push_back(i), stamp.fill(corners(i, 0), corners(i, 1), 0);
  }
  auto places = blank<double>({picked.size(), 2});
  for (size_t k = 0; k < picked.size(); ++k) item<2>(places.data(), k) << corners(picked[k], 0), corners(picked[k], 1);
  return places;
}

}  // namespace

void bind_corners(nb::module_& m) {
  m.def("corners", corners);
  m.def("fill_discs", fill_discs, nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg());
  m.def("strongest", strongest, nb::arg(), nb::arg().noconvert(), nb::arg(), nb::arg());
}

}  // namespace vection
