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
  Patch<Side> x{}, y{};
  constexpr Grid() {
    for (int i = 0; i < Side * Side; ++i) {
      x[i] = static_cast<float>(i % Side) - (Side - 1) / 2.f;
      y[i] = static_cast<float>(i / Side) - (Side - 1) / 2.f;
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

template <size_t Size>
float dot(const std::array<float, Size>& a, const std::array<float, Size>& b) {
  float sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t i = 0; i < Size; ++i) sum += a[i] * b[i];
  return sum;
}

template <size_t Size>
void remove_mean(std::array<float, Size>& patch) {
  float sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t i = 0; i < Size; ++i) sum += patch[i];
  for (float& value : patch) value -= sum / Size;
}

// Zero mean and unit length, which takes out exposure. Returns the factor applied.
template <size_t Size>
float normalise(std::array<float, Size>& patch) {
  remove_mean(patch);
  const float gain = 1 / std::sqrt(dot(patch, patch) + 1e-3f);
  for (float& value : patch) value *= gain;
  return gain;
}

}  // namespace vection
