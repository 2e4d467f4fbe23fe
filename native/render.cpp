// The simulator's ray caster: textured rectangles, seen through any lens.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#include "arrays.hpp"

namespace vection {
namespace {

// A texture wraps around. Its levels lie one below the other, each with its first row and column repeated.
constexpr int SIDE = 1024, LEVELS = 11, COLUMNS = SIDE + 1, ROWS = 2 * SIDE - 1 + LEVELS;
constexpr int LANES = 8, TILE = 24;
// Eight samples of a pixel, no two in one row or column.
constexpr float ROOKS_X[LANES] = {1, -1, 5, -3, -5, -7, 3, 7}, ROOKS_Y[LANES] = {-3, 3, 1, -5, 5, -1, 7, -7};

template <typename T>
using Lanes = std::array<T, LANES>;
using Vectors = std::array<Lanes<float>, 3>;
using Row = Eigen::Vector3f;

// Eight rays, and how each changes from one pixel to the next.
struct Bundle {
  Vectors ray, d_x, d_y;
};

struct Hits {
  Lanes<float> grey{}, nearness{};  // nearness is 1 / range
  Lanes<int> panel;
};

// Each row times a ray is a coordinate of the point hit, divided by its range.
struct Panel {
  Row u, v, one;  // the rectangle is 0 <= u, v <= 1
  Row x, y;       // in texels
  const uint8_t* texture;
  float gain, offset;
};

float times(const Row& row, const Vectors& vectors, int i) {
  return row[0] * vectors[0][i] + row[1] * vectors[1][i] + row[2] * vectors[2][i];
}

float limit(float value, float low, float high) {  // NaN becomes `low`
  value = value > low ? value : low;
  return value < high ? value : high;
}

void add_bilinear(const uint8_t* texture, const Lanes<int>& level, const Lanes<float>& x, const Lanes<float>& y,
                  const Lanes<float>& weight, Lanes<float>& sum) {
  Lanes<float> a, b;
  Lanes<int> at;
#pragma omp simd
  for (int i = 0; i < LANES; ++i) {
    const int side = SIDE >> level[i];
    const float scale = static_cast<float>(side) / SIDE;
    const float p = limit(x[i] * scale - 0.5f, -1e6f, 1e6f), q = limit(y[i] * scale - 0.5f, -1e6f, 1e6f);
    const float left = std::floor(p), top = std::floor(q);
    const int row = 2 * (SIDE - side) + level[i] + (static_cast<int>(top) & (side - 1));
    a[i] = p - left, b[i] = q - top, at[i] = row * COLUMNS + (static_cast<int>(left) & (side - 1));
  }
  Lanes<uint16_t> upper, lower;  // two texels a load; little-endian
  for (int i = 0; i < LANES; ++i) {
    std::memcpy(&upper[i], texture + at[i], 2);
    std::memcpy(&lower[i], texture + at[i] + COLUMNS, 2);
  }
#pragma omp simd
  for (int i = 0; i < LANES; ++i) {
    const float p = upper[i] & 255, q = upper[i] >> 8, r = lower[i] & 255, s = lower[i] >> 8;
    const float top = p + a[i] * (q - p);
    sum[i] += weight[i] * (top + b[i] * (r + a[i] * (s - r) - top));
  }
}

// Two trilinear taps along the longer side of each pixel's footprint, which keeps slanted panels sharp.
Lanes<float> shade(const Panel& panel, const Bundle& rays) {
  Lanes<float> x[2], y[2], weight[2], sum{};
  Lanes<int> level[2];
#pragma omp simd
  for (int i = 0; i < LANES; ++i) {
    const float range = 1 / times(panel.one, rays.ray, i);
    const float p = times(panel.x, rays.ray, i) * range, q = times(panel.y, rays.ray, i) * range;
    const float w_x = times(panel.one, rays.d_x, i), w_y = times(panel.one, rays.d_y, i);
    const float p_x = times(panel.x, rays.d_x, i) - p * w_x, q_x = times(panel.y, rays.d_x, i) - q * w_x;
    const float p_y = times(panel.x, rays.d_y, i) - p * w_y, q_y = times(panel.y, rays.d_y, i) - q * w_y;
    const float across = p_x * p_x + q_x * q_x, down = p_y * p_y + q_y * q_y;
    const float longer = across > down ? across : down, shorter = across > down ? down : across;
    const float width = shorter > longer / 4 ? shorter : longer / 4;  // squared, like the others
    const float reach = (1 - width / longer) * range / 3;
    const float step_p = reach * (across > down ? p_x : p_y), step_q = reach * (across > down ? q_x : q_y);
    x[0][i] = p - step_p, x[1][i] = p + step_p, y[0][i] = q - step_q, y[1][i] = q + step_q;
    // A float's exponent is the level, and its mantissa the share of the next one.
    const int bits = std::bit_cast<int>(limit(std::sqrt(width) * range, 1, SIDE - 1));
    level[0][i] = (bits >> 23) - 127, level[1][i] = level[0][i] + 1;
    weight[1][i] = static_cast<float>(bits & 0x7fffff) / 0x1000000, weight[0][i] = 0.5f - weight[1][i];
  }
  for (int tap = 0; tap < 2; ++tap) {
    for (int k = 0; k < 2; ++k) add_bilinear(panel.texture, level[k], x[tap], y[tap], weight[k], sum);
  }
  for (float& grey : sum) grey = panel.offset + panel.gain * grey;
  return sum;
}

Hits trace(const std::vector<Panel>& panels, const std::vector<int>& near, const Bundle& rays) {
  Hits hits;
  hits.panel.fill(-1);
  for (int index : near) {
    const Panel& panel = panels[index];
#pragma omp simd
    for (int i = 0; i < LANES; ++i) {
      const float u = times(panel.u, rays.ray, i), v = times(panel.v, rays.ray, i), w = times(panel.one, rays.ray, i);
      const bool hit = (w > hits.nearness[i]) & (u >= 0) & (v >= 0) & (u <= w) & (v <= w);
      hits.nearness[i] = hit ? w : hits.nearness[i];
      hits.panel[i] = hit ? index : hits.panel[i];
    }
  }
  Lanes<int> waiting = hits.panel;
  for (int lane = 0; lane < LANES; ++lane) {
    const int index = waiting[lane];
    if (index < 0) continue;
    const Lanes<float> grey = shade(panels[index], rays);
#pragma omp simd
    for (int i = 0; i < LANES; ++i) {
      hits.grey[i] = waiting[i] == index ? grey[i] : hits.grey[i];
      waiting[i] = waiting[i] == index ? -1 : waiting[i];
    }
  }
  return hits;
}

struct View {
  const float* rays;  // 3 x (height + 1) x (width + 1)
  int width, height;

  const float* at(int axis, int x, int y) const { return rays + (size_t{1} * axis * (height + 1) + y) * (width + 1) + x; }

  // The panels that a ray of the tile may hit.
  void cull(const std::vector<Panel>& panels, int left, int top, std::vector<int>& near) const {
    Row centre, extent;
    for (int axis = 0; axis < 3; ++axis) {
      float low = 1, high = -1;
      for (int y = std::max(top - 1, 0); y <= std::min(top + TILE, height); ++y) {
        const float* row = at(axis, 0, y);
        const int first = std::max(left - LANES, 0), last = std::min(left + TILE, width);
#pragma omp simd reduction(min : low) reduction(max : high)
        for (int x = first; x <= last; ++x) low = row[x] < low ? row[x] : low, high = row[x] > high ? row[x] : high;
      }
      centre[axis] = (low + high) / 2, extent[axis] = (high - low) * 0.55f;
    }
    const auto may = [&](const Row& row) { return row.dot(centre) + row.cwiseAbs().dot(extent) >= 0; };
    near.clear();
    for (size_t i = 0; i < panels.size(); ++i) {
      const Panel& panel = panels[i];
      if (may(panel.u) && may(panel.one - panel.u) && may(panel.v) && may(panel.one - panel.v)) near.push_back(i);
    }
  }

  Bundle eight_pixels(int x, int y) const {
    Bundle bundle;
    for (int axis = 0; axis < 3; ++axis) {
      const float *here = at(axis, x, y), *below = at(axis, x, y + 1);
#pragma omp simd
      for (int i = 0; i < LANES; ++i) {
        bundle.ray[axis][i] = here[i];
        bundle.d_x[axis][i] = here[i + 1] - here[i], bundle.d_y[axis][i] = below[i] - here[i];
      }
    }
    return bundle;
  }

  Bundle within_pixel(int x, int y) const {
    Bundle bundle;
    for (int axis = 0; axis < 3; ++axis) {
      const float ray = *at(axis, x, y), d_x = *at(axis, x + 1, y) - ray, d_y = *at(axis, x, y + 1) - ray;
      for (int i = 0; i < LANES; ++i) bundle.ray[axis][i] = ray + (ROOKS_X[i] * d_x + ROOKS_Y[i] * d_y) / 16;
      bundle.d_x[axis].fill(d_x), bundle.d_y[axis].fill(d_y);
    }
    return bundle;
  }
};

HOT void draw(const View& view, const std::vector<Panel>& panels, float* grey, float* nearness, int* seen) {
  const int width = view.width, height = view.height;
  std::vector<std::vector<int>> tiles;
  for (int top = 0; top < height; top += TILE) {
    for (int left = 0; left < width; left += TILE) {
      view.cull(panels, left, top, tiles.emplace_back());
      for (int y = top; y < std::min(top + TILE, height); ++y) {
        for (int next = left; next < std::min(left + TILE, width); next += LANES) {
          const int x = std::min(next, width - LANES), at = y * width + x;
          const Hits hits = trace(panels, tiles.back(), view.eight_pixels(x, y));
          std::ranges::copy(hits.grey, grey + at);
          std::ranges::copy(hits.nearness, nearness + at);
          std::ranges::copy(hits.panel, seen + at);
        }
      }
    }
  }
  // Where panels meet, one ray a pixel would leave stairs.
  const int tiles_across = (width + TILE - 1) / TILE;
  for (int y = 1; y < height - 1; ++y) {
    for (int x = 1; x < width - 1; ++x) {
      const int* p = seen + y * width + x;
      if (((*p ^ p[-1]) | (*p ^ p[1]) | (*p ^ p[-width]) | (*p ^ p[width])) == 0) continue;
      float sum = 0;
      for (float part : trace(panels, tiles[y / TILE * tiles_across + x / TILE], view.within_pixel(x, y)).grey) sum += part;
      grey[y * width + x] = sum / LANES;
    }
  }
}

std::tuple<Out<float>, Out<float>, Out<int>> render(In<float, 3, -1, -1> rays, In<double, -1, 5, 3> maps,
                                                    In<double, -1, 3> paints, In<uint8_t, -1, ROWS, COLUMNS> textures) {
  require(rays.shape(1) > 1 && rays.shape(2) > LANES && rays.shape(1) <= 16385 && rays.shape(2) <= 16385,
          "an image must have 8 to 16384 pixels a side");
  require(maps.shape(0) == paints.shape(0), "each panel needs one paint");
  std::vector<Panel> panels;
  for (size_t i = 0; i < maps.shape(0); ++i) {
    const auto row = [&](int k) -> Row { return item<3>(maps.data(), 5 * i + k).cast<float>(); };
    const Vec<3> paint = item<3>(paints.data(), i);
    require(paint[0] >= 0 && paint[0] < static_cast<double>(textures.shape(0)), "a paint names no texture");
    panels.push_back({row(0), row(1), row(2), row(3), row(4), textures.data() + static_cast<size_t>(paint[0]) * ROWS * COLUMNS,
                      static_cast<float>(paint[1]), static_cast<float>(paint[2])});
  }
  const size_t height = rays.shape(1) - 1, width = rays.shape(2) - 1;
  auto grey = zeros<float>({height, width}), nearness = zeros<float>({height, width});
  auto seen = zeros<int>({height, width});
  {
    nb::gil_scoped_release released;
    const View view{rays.data(), static_cast<int>(width), static_cast<int>(height)};
    draw(view, panels, grey.data(), nearness.data(), seen.data());
  }
  return {grey, nearness, seen};
}

}  // namespace

void bind_render(nb::module_& m) { m.def("render", render); }

}  // namespace vection
