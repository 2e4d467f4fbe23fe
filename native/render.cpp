// The simulator's ray caster: textured rectangles, seen through any lens.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <vector>

#include "arrays.hpp"

namespace vection {
namespace {

// A texture's levels lie one below the other. Each texel is stored with the one under it, and each row ends with its
// first pair again: the texture wraps around, and one load fetches four neighbours.
constexpr int SIDE = 1024, ROWS = 2 * SIDE - 1, COLUMNS = SIDE + 1;
constexpr int TILE = 32, CELL = 4, ROOKS = 8;
// Eight samples of a pixel, no two in one row or column.
constexpr float ROOKS_X[ROOKS] = {1, -1, 5, -3, -5, -7, 3, 7}, ROOKS_Y[ROOKS] = {-3, 3, 1, -5, 5, -1, 7, -7};

template <size_t N>
using Floats = std::array<float, N>;
template <size_t N>
using Ints = std::array<int, N>;
template <size_t N>
using Vectors = std::array<Floats<N>, 3>;
using Row = Eigen::Vector3f;

// Rays, and how each changes from one pixel to the next.
template <size_t N>
struct Bundle {
  Vectors<N> ray, d_x, d_y;
};

template <size_t N>
struct Hits {
  Floats<N> grey{}, nearness{};  // nearness is 1 / range
  Ints<N> panel;
};

// Each row times a ray is a coordinate of the point hit, divided by its range.
struct Panel {
  Row u, v, one;  // the rectangle is 0 <= u, v <= 1
  Row x, y;       // in texels
  const uint8_t* texture;
  float gain, offset;
};

template <size_t N>
float times(const Row& row, const Vectors<N>& vectors, size_t i) {
  return row[0] * vectors[0][i] + row[1] * vectors[1][i] + row[2] * vectors[2][i];
}

float limit(float value, float low, float high) {  // NaN becomes `low`
  value = value > low ? value : low;
  return value < high ? value : high;
}

template <size_t N>
void add_bilinear(const uint8_t* texture, const Ints<N>& level, const Floats<N>& x, const Floats<N>& y,
                  const Floats<N>& weight, Floats<N>& sum) {
  Floats<N> a, b;
  Ints<N> at;
#pragma omp simd
  for (size_t i = 0; i < N; ++i) {
    const int side = SIDE >> level[i];
    const float scale = static_cast<float>(side) / SIDE;
    const float p = limit(x[i] * scale - 0.5f, -1e6f, 1e6f), q = limit(y[i] * scale - 0.5f, -1e6f, 1e6f);
    const float left = std::floor(p), top = std::floor(q);
    const int row = 2 * (SIDE - side) + (static_cast<int>(top) & (side - 1));
    a[i] = p - left, b[i] = q - top, at[i] = row * COLUMNS + (static_cast<int>(left) & (side - 1));
  }
  Ints<N> four;  // little-endian
  for (size_t i = 0; i < N; ++i) std::memcpy(&four[i], texture + 2 * at[i], 4);
#pragma omp simd
  for (size_t i = 0; i < N; ++i) {
    const float p = four[i] & 255, r = four[i] >> 8 & 255, q = four[i] >> 16 & 255, s = four[i] >> 24 & 255;
    const float top = p + a[i] * (q - p);
    sum[i] += weight[i] * (top + b[i] * (r + a[i] * (s - r) - top));
  }
}

// Blends two levels. The finer one is read twice, along the pixel's footprint, which keeps slanted panels sharp.
template <size_t N>
Floats<N> shade(const Panel& panel, const Bundle<N>& rays) {
  Floats<N> x[3], y[3], fine, coarse, sum{};
  Ints<N> level[2];
#pragma omp simd
  for (size_t i = 0; i < N; ++i) {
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
    x[2][i] = p, y[2][i] = q;
    // A float's exponent is the level, and its mantissa the share of the next one.
    const int bits = std::bit_cast<int>(limit(std::sqrt(width) * range, 1, SIDE - 1));
    level[0][i] = (bits >> 23) - 127, level[1][i] = level[0][i] + 1;
    coarse[i] = static_cast<float>(bits & 0x7fffff) / 0x800000, fine[i] = (1 - coarse[i]) / 2;
  }
  add_bilinear(panel.texture, level[0], x[0], y[0], fine, sum);
  add_bilinear(panel.texture, level[0], x[1], y[1], fine, sum);
  add_bilinear(panel.texture, level[1], x[2], y[2], coarse, sum);
  for (float& grey : sum) grey = panel.offset + panel.gain * grey;
  return sum;
}

template <size_t N>
int highest(const Ints<N>& values) {
  int most = -1;
#pragma omp simd reduction(max : most)
  for (size_t i = 0; i < N; ++i) most = values[i] > most ? values[i] : most;
  return most;
}

template <size_t N>
Hits<N> trace(const std::vector<Panel>& panels, const std::vector<int>& near, const Bundle<N>& rays) {
  Hits<N> hits;
  hits.panel.fill(-1);
  for (int index : near) {
    const Panel& panel = panels[index];
#pragma omp simd
    for (size_t i = 0; i < N; ++i) {
      const float u = times(panel.u, rays.ray, i), v = times(panel.v, rays.ray, i), w = times(panel.one, rays.ray, i);
      const bool hit = (w > hits.nearness[i]) & (u >= 0) & (v >= 0) & (u <= w) & (v <= w);
      hits.nearness[i] = hit ? w : hits.nearness[i];
      hits.panel[i] = hit ? index : hits.panel[i];
    }
  }
  Ints<N> waiting = hits.panel;
  for (int index; (index = highest(waiting)) >= 0;) {
    const Floats<N> grey = shade(panels[index], rays);
#pragma omp simd
    for (size_t i = 0; i < N; ++i) {
      hits.grey[i] = waiting[i] == index ? grey[i] : hits.grey[i];
      waiting[i] = waiting[i] == index ? -1 : waiting[i];
    }
  }
  return hits;
}

struct View {
  const float* rays;  // 3 x (height + 1) x (width + 1)
  int width, height;

  const float* at(int axis, int x, int y) const { return rays + (axis * (height + 1) + y) * (width + 1) + x; }

  // Those of `among` that a ray may hit, in a window whose sides are multiples of CELL.
  std::vector<int> cull(const std::vector<Panel>& panels, const std::vector<int>& among, int left, int top, int columns,
                        int rows) const {
    Row low = Row::Ones(), high = -low;
    for (int y = top; y <= top + rows; y += CELL) {
      for (int x = left; x <= left + columns; x += CELL) {
        for (int axis = 0; axis < 3; ++axis) {
          const float value = *at(axis, std::min(x, width), std::min(y, height));
          low[axis] = std::min(low[axis], value), high[axis] = std::max(high[axis], value);
        }
      }
    }
    const float pixel = (high - low).maxCoeff() / columns;
    const Row centre = (low + high) / 2, extent = (high - low).array() / 2 + pixel * (rows > CELL ? 2 : 1);
    const auto may = [&](const Row& row) { return row.dot(centre) + row.cwiseAbs().dot(extent) >= 0; };
    std::vector<int> near;
    near.reserve(among.size());
    for (int i : among) {
      const Panel& panel = panels[i];
      if (may(panel.u) && may(panel.one - panel.u) && may(panel.v) && may(panel.one - panel.v)) near.push_back(i);
    }
    return near;
  }

  Bundle<TILE> tile_row(int x, int y) const {
    Bundle<TILE> bundle;
    for (int axis = 0; axis < 3; ++axis) {
      const float *here = at(axis, x, y), *below = at(axis, x, y + 1);
#pragma omp simd
      for (int i = 0; i < TILE; ++i) {
        bundle.ray[axis][i] = here[i];
        bundle.d_x[axis][i] = here[i + 1] - here[i], bundle.d_y[axis][i] = below[i] - here[i];
      }
    }
    return bundle;
  }

  Bundle<ROOKS> within_pixel(int x, int y) const {
    Bundle<ROOKS> bundle;
    for (int axis = 0; axis < 3; ++axis) {
      const float ray = *at(axis, x, y), d_x = *at(axis, x + 1, y) - ray, d_y = *at(axis, x, y + 1) - ray;
      for (int i = 0; i < ROOKS; ++i) bundle.ray[axis][i] = ray + (ROOKS_X[i] * d_x + ROOKS_Y[i] * d_y) / 16;
      bundle.d_x[axis].fill(d_x), bundle.d_y[axis].fill(d_y);
    }
    return bundle;
  }
};

[[gnu::flatten]] void draw(const View& view, const std::vector<Panel>& panels, float* grey, float* nearness,
                           int* seen) {
  const int width = view.width, height = view.height;
  const int tiles_across = (width + TILE - 1) / TILE;
  // Panels are culled for each tile, then for each band of its rows, and along edges for each cell of a band.
  std::vector<int> all(panels.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<std::vector<int>> tiles(tiles_across), bands;
  for (int y = 0; y < height; ++y) {
    for (int column = 0; column < tiles_across; ++column) {
      const int x = std::min(column * TILE, width - TILE);  // the last tile overlaps its neighbour
      if (y % TILE == 0) tiles[column] = view.cull(panels, all, x, y, TILE, TILE);
      if (y % CELL == 0) bands.push_back(view.cull(panels, tiles[column], x, y, TILE, CELL));
      const auto hits = trace(panels, bands[y / CELL * tiles_across + column], view.tile_row(x, y));
      std::ranges::copy(hits.grey, grey + y * width + x);
      std::ranges::copy(hits.nearness, nearness + y * width + x);
      std::ranges::copy(hits.panel, seen + y * width + x);
    }
  }
  // Where panels meet, one ray a pixel would leave stairs.
  for (int top = 0; top < height; top += CELL) {
    for (int left = 0; left < width; left += CELL) {
      std::vector<int> cell;
      for (int y = std::max(top, 1); y < std::min(top + CELL, height - 1); ++y) {
        for (int x = std::max(left, 1); x < std::min(left + CELL, width - 1); ++x) {
          const int* p = seen + y * width + x;
          if (((*p ^ p[-1]) | (*p ^ p[1]) | (*p ^ p[-width]) | (*p ^ p[width])) == 0) continue;
          if (cell.empty()) cell = view.cull(panels, bands[y / CELL * tiles_across + x / TILE], left, top, CELL, CELL);
          const auto hits = trace(panels, cell, view.within_pixel(x, y));
          grey[y * width + x] = std::accumulate(hits.grey.begin(), hits.grey.end(), 0.f) / ROOKS;
        }
      }
    }
  }
}

std::tuple<Out<float>, Out<float>, Out<int>> render(In<float, 3, -1, -1> rays, In<double, -1, 5, 3> maps,
                                                    In<double, -1, 3> paints,
                                                    In<uint8_t, -1, ROWS, COLUMNS, 2> textures) {
  require(rays.shape(1) > TILE && rays.shape(2) > TILE && rays.shape(1) <= 16385 && rays.shape(2) <= 16385,
          "an image must have 32 to 16384 pixels a side");
  require(maps.shape(0) == paints.shape(0), "each panel needs one paint");
  std::vector<Panel> panels;
  for (size_t i = 0; i < maps.shape(0); ++i) {
    const auto row = [&](int k) -> Row { return item<3>(maps.data(), 5 * i + k).cast<float>(); };
    const Vec<3> paint = item<3>(paints.data(), i);
    require(paint[0] >= 0 && paint[0] < static_cast<double>(textures.shape(0)), "a paint names no texture");
    const uint8_t* texture = textures.data() + static_cast<size_t>(paint[0]) * ROWS * COLUMNS * 2;
    panels.push_back(
        {row(0), row(1), row(2), row(3), row(4), texture, static_cast<float>(paint[1]), static_cast<float>(paint[2])});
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
