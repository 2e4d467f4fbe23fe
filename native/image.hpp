// Reading grey images between their pixels.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "arrays.hpp"
#include "lanes.hpp"

namespace vection {

using Point = Eigen::Vector2f;
using Warp = Eigen::Matrix<float, 2, 3, Eigen::RowMajor>;  // from a patch's own coordinates to pixels
using Grey = In<uint8_t, -1, -1>;

template <int Side>
using Patch = std::array<Floats, Side * Side / 8>;  // in reading order

// Each pixel's column and row in a patch, from the patch's centre.
template <int Side>
struct Grid {
  Patch<Side> x, y, ones;
  Grid() {
    for (int i = 0; i < Side * Side; ++i) {
      x[i / 8][i % 8] = static_cast<float>(i % Side) - (Side - 1) / 2.f;
      y[i / 8][i % 8] = static_cast<float>(i / Side) - (Side - 1) / 2.f;
      ones[i / 8][i % 8] = 1;
    }
  }
};
template <int Side>
inline const Grid<Side> GRID;

struct Image {
  const uint8_t* pixels;
  int width, height;

  explicit Image(const Grey& array)
      : pixels(array.data()), width(static_cast<int>(array.shape(1))), height(static_cast<int>(array.shape(0))) {
    require(array.shape(0) >= 2 && array.shape(1) >= 2 && array.shape(0) <= 16384 && array.shape(1) <= 16384,
            "an image must have 2 to 16384 pixels a side");
  }

  bool holds(const Point& p, float margin) const {  // false for NaN
    return p.x() >= margin && p.y() >= margin && p.x() <= width - 1 - margin && p.y() <= height - 1 - margin;
  }

  // Bilinear. The border repeats outwards, so that any place is safe to read, even NaN.
  // In one loop, each vector would wait for its own reads; in three, the processor overlaps them.
  template <size_t Count, typename Place>
  std::array<Floats, Count> at(Place place) const {
    std::array<Floats, Count> across, down, values;
    std::array<Ints, Count> upper, lower;
    const float right = width - 1.01f, bottom = height - 1.01f;
    for (size_t i = 0; i < Count; ++i) {
      const auto [anywhere_x, anywhere_y] = place(i);
      const Floats x = clamp(anywhere_x, right), y = clamp(anywhere_y, bottom);
      const Ints column = __builtin_convertvector(x, Ints), row = __builtin_convertvector(y, Ints);
      across[i] = x - to_floats(column), down[i] = y - to_floats(row), upper[i] = row * width + column;
    }
    // Little-endian. Of the four bytes read, the two unused ones lie towards the other row, so inside the image.
    for (size_t i = 0; i < Count; ++i)
      lower[i] = gather(pixels + width - 2, upper[i]), upper[i] = gather(pixels, upper[i]);
    for (size_t i = 0; i < Count; ++i) {
      const Floats p = to_floats(upper[i] & 255), q = to_floats(upper[i] >> 8 & 255), top = p + across[i] * (q - p);
      const Floats r = to_floats(lower[i] >> 16 & 255), s = to_floats(lower[i] >> 24 & 255);
      values[i] = top + down[i] * (r + across[i] * (s - r) - top);
    }
    return values;
  }

  template <int Side>
  Patch<Side> warped(const Warp& w) const {
    return at<Side * Side / 8>([&](size_t i) {
      const Floats x = GRID<Side>.x[i], y = GRID<Side>.y[i];
      return std::array{w(0, 2) + w(0, 0) * x + w(0, 1) * y, w(1, 2) + w(1, 0) * x + w(1, 1) * y};
    });
  }

  // Upright rows of eight pixels around `centre`. They all share their four weights.
  template <int Rows>
  std::array<Floats, Rows> upright(const Point& centre) const {
    const float x = centre.x() - 3.5f, y = centre.y() - (Rows - 1) / 2.f;
    if (!(x >= 0 && y >= 0 && x < width - 8 && y < height - Rows)) {
      return at<Rows>([&](size_t r) { return std::array{x + Floats{0, 1, 2, 3, 4, 5, 6, 7}, y + r + Floats{}}; });
    }
    std::array<Floats, Rows> rows;
    const int column = static_cast<int>(x), row = static_cast<int>(y);
    const float a = x - column, b = y - row;
    const auto line = [&](int r) {
      const uint8_t* first = pixels + (row + r) * width + column;
      return (1 - a) * widen(first) + a * widen(first + 1);
    };
    Floats above = line(0);
#pragma GCC unroll 14
    for (int r = 0; r < Rows; ++r) {
      const Floats below = line(r + 1);
      rows[r] = above + b * (below - above), above = below;
    }
    return rows;
  }
};

// The dot products of one patch with several, in one pass.
template <size_t Size, size_t Count>
std::array<float, Count> dots(const std::array<Floats, Size>& a, const std::array<const Floats*, Count>& others) {
  constexpr size_t CHAINS = Count <= 4 ? 2 : 1;  // with few sums, each would wait for its own last addition
  static_assert(Size % CHAINS == 0);
  Floats lanes[CHAINS][Count] = {};
  for (size_t i = 0; i < Size; i += CHAINS) {
#pragma GCC unroll 16
    for (size_t k = 0; k < CHAINS * Count; ++k)
      lanes[k / Count][k % Count] += a[i + k / Count] * others[k % Count][i + k / Count];
  }
  std::array<float, Count> sums;
#pragma GCC unroll 16
  for (size_t k = 0; k < Count; ++k) sums[k] = sum(CHAINS == 1 ? lanes[0][k] : lanes[0][k] + lanes[CHAINS - 1][k]);
  return sums;
}

// What scales a patch to unit length once its mean is off, from its sum and its sum of squares.
template <int Side>
float contrast_gain(float sum, float squares) {
  return 1 / std::sqrt(std::max(squares - sum * sum * (1.f / (Side * Side)), 0.f) + 1);
}

// Zero mean and unit length, which takes out exposure. Returns the factor applied.
template <int Side>
float normalise(Patch<Side>& patch) {
  const auto [sum, squares] = dots(patch, std::array<const Floats*, 2>{GRID<Side>.ones.data(), patch.data()});
  const float gain = contrast_gain<Side>(sum, squares), mean = sum / (Side * Side);
  for (Floats& values : patch) values = gain * (values - mean);
  return gain;
}

}  // namespace vection
