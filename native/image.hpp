// Reading grey images between their pixels.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "arrays.hpp"

namespace vection {

using Point = Eigen::Vector2f;
using Warp = Eigen::Matrix<float, 2, 3, Eigen::RowMajor>;  // from a patch's own coordinates to pixels

template <int Side>
using Patch = std::array<float, Side * Side>;

// Each pixel's column and row in a patch, from the patch's centre.
template <int Side>
struct Grid {
  Patch<Side> x{}, y{}, ones{};
  constexpr Grid() {
    for (int i = 0; i < Side * Side; ++i) {
      x[i] = static_cast<float>(i % Side) - (Side - 1) / 2.f;
      y[i] = static_cast<float>(i / Side) - (Side - 1) / 2.f;
      ones[i] = 1;
    }
  }
};
template <int Side>
inline constexpr Grid<Side> GRID;

struct Image {
  const uint8_t* pixels;
  int width, height;

  explicit Image(const In<uint8_t, -1, -1>& array)
      : pixels(array.data()), width(static_cast<int>(array.shape(1))), height(static_cast<int>(array.shape(0))) {
    require(array.shape(0) >= 2 && array.shape(1) >= 2 && array.shape(0) <= 16384 && array.shape(1) <= 16384,
            "an image must have 2 to 16384 pixels a side");
  }

  bool holds(const Point& p, float margin) const {  // false for NaN
    return p.x() >= margin && p.y() >= margin && p.x() <= width - 1 - margin && p.y() <= height - 1 - margin;
  }

  // Bilinear. The border repeats outwards, so that any warp is safe to read, even NaN.
  template <int Side>
  void sample(const Warp& warp, Patch<Side>& patch) const {
    constexpr int size = Side * Side;
    const float right = width - 1.01f, bottom = height - 1.01f;
    const float xx = warp(0, 0), xy = warp(0, 1), x0 = warp(0, 2), yx = warp(1, 0), yy = warp(1, 1), y0 = warp(1, 2);
    Patch<Side> a, b;
    int at[size];
    for (int i = 0; i < size; ++i) {
      float x = xx * GRID<Side>.x[i] + xy * GRID<Side>.y[i] + x0, y = yx * GRID<Side>.x[i] + yy * GRID<Side>.y[i] + y0;
      x = x > 0 ? x : 0, y = y > 0 ? y : 0;
      x = x < right ? x : right, y = y < bottom ? y : bottom;
      const int column = static_cast<int>(x), row = static_cast<int>(y);
      a[i] = x - column, b[i] = y - row, at[i] = row * width + column;
    }
    uint16_t upper[size], lower[size];  // two pixels a load; little-endian
    for (int i = 0; i < size; ++i) {
      std::memcpy(upper + i, pixels + at[i], 2);
      std::memcpy(lower + i, pixels + at[i] + width, 2);
    }
    for (int i = 0; i < size; ++i) {
      const float p = upper[i] & 255, q = upper[i] >> 8, r = lower[i] & 255, s = lower[i] >> 8;
      const float top = p + a[i] * (q - p);
      patch[i] = top + b[i] * (r + a[i] * (s - r) - top);
    }
  }

  // An upright patch: all its pixels share their four weights.
  template <int Side>
  void sample(const Point& centre, Patch<Side>& patch) const {
    if (!holds(centre, Side / 2.f + 1)) return sample<Side>((Warp() << 1, 0, centre.x(), 0, 1, centre.y()).finished(), patch);
    const float x = centre.x() - (Side - 1) / 2.f, y = centre.y() - (Side - 1) / 2.f;
    const int column = static_cast<int>(x), row = static_cast<int>(y);
    const float a = x - column, b = y - row;
    float across[(Side + 1) * Side];
    for (int r = 0; r <= Side; ++r) {
      const uint8_t* line = pixels + (row + r) * width + column;
#pragma omp simd simdlen(8)
      for (int c = 0; c < Side; ++c) across[r * Side + c] = (1 - a) * line[c] + a * line[c + 1];
    }
    for (int i = 0; i < Side * Side; ++i) patch[i] = across[i] + b * (across[i + Side] - across[i]);
  }
};

// The dot products of one patch with several, in one pass. Sums in lanes vectorise without reordering.
template <size_t Size, size_t Count>
std::array<float, Count> dots(const std::array<float, Size>& a, const std::array<const float*, Count>& others) {
  constexpr size_t LANES = 8;
  static_assert(Size % LANES == 0);
  float lanes[Count][LANES] = {};
  for (size_t i = 0; i < Size; i += LANES) {
#pragma GCC unroll 16
    for (size_t k = 0; k < Count; ++k) {
#pragma omp simd simdlen(8)
      for (size_t lane = 0; lane < LANES; ++lane) lanes[k][lane] += a[i + lane] * others[k][i + lane];
    }
  }
  std::array<float, Count> sums;
  for (size_t k = 0; k < Count; ++k) {
    const float* l = lanes[k];
    sums[k] = ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7]));
  }
  return sums;
}

// What scales a patch to unit length once its mean is off, from its sum and its sum of squares.
template <int Side>
float contrast_gain(float sum, float squares) {
  return 1 / std::sqrt(std::max(squares - sum * sum / (Side * Side), 0.f) + 1);
}

// Zero mean and unit length, which takes out exposure. Returns the factor applied.
template <int Side>
float normalise(Patch<Side>& patch) {
  const auto [sum, squares] = dots(patch, std::array<const float*, 2>{GRID<Side>.ones.data(), patch.data()});
  const float gain = contrast_gain<Side>(sum, squares), mean = sum / (Side * Side);
  for (float& value : patch) value = gain * (value - mean);
  return gain;
}

}  // namespace vection
