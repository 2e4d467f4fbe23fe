// The grid of cells on which the rigid method measures scene flow, and keeps its labels.
#include <numeric>
#include <vector>

#include "image.hpp"

namespace vection {
namespace {

constexpr int CELL = 16, SIDE = CELL / 2;  // pixels along a cell's side, at full size and at half

Out<int64_t> cell_of(In<double, -1, 2> pixels, int rows, int columns) {
  require(rows > 0 && columns > 0, "the grid is empty");
  auto cells = zeros<int64_t>({pixels.shape(0)});
  const auto index = [](double at, int count) {
    return static_cast<int64_t>(at > 0 ? std::min(at / CELL, count - 1.0) : 0);
  };
  for (size_t i = 0; i < pixels.shape(0); ++i) {
    cells.data()[i] = index(pixels(i, 1), rows) * columns + index(pixels(i, 0), columns);
  }
  return cells;
}

// The means of xx, xy and yy over each cell, of Sobel's gradient. The border is mirrored.
void structure_tensors(const Image& image, int rows, int columns, double* tensors) {
  const int width = columns * SIDE, height = rows * SIDE;
  std::vector<int16_t> lines(2 * (width + 2));
  std::vector<int32_t> sums(3 * width);
  int16_t *smooth = lines.data() + 1, *slope = smooth + width + 2;
  int32_t *xx = sums.data(), *xy = xx + width, *yy = xy + width;
  const auto line = [&](int y) { return image.pixels + (y < height ? std::abs(y) : height - 2) * image.width; };
  for (int y = 0; y < height; ++y) {
    const uint8_t *above = line(y - 1), *middle = line(y), *below = line(y + 1);
#pragma omp simd
    for (int x = 0; x < width; ++x) smooth[x] = above[x] + 2 * middle[x] + below[x], slope[x] = below[x] - above[x];
    for (int16_t* one : {smooth, slope}) one[-1] = one[1], one[width] = one[width - 2];
#pragma omp simd
    for (int x = 0; x < width; ++x) {
      const int16_t across = smooth[x + 1] - smooth[x - 1], down = slope[x - 1] + 2 * slope[x] + slope[x + 1];
      xx[x] += across * across, xy[x] += across * down, yy[x] += down * down;
    }
    if ((y + 1) % SIDE) continue;
    for (int x = 0; x < width; x += SIDE) {
      for (const int32_t* sum : {xx, xy, yy})
        *tensors++ = std::accumulate(sum + x, sum + x + SIDE, 0) / (64.0 * SIDE * SIDE);
    }
    std::fill(sums.begin(), sums.end(), 0);
  }
}

auto texture(In<uint8_t, -1, -1> half_size, int rows, int columns, double noise, double noise_share) {
  const Image image(half_size);
  require(rows > 0 && columns > 0 && rows <= image.height / SIDE && columns <= image.width / SIDE,
          "the grid must lie within the image");
  const size_t count = rows * columns;
  auto strengths = zeros<double>({count}), weights = zeros<double>({count, 2, 2});
  nb::gil_scoped_release released;
  std::vector<double> tensors(3 * count);
  structure_tensors(image, rows, columns, tensors.data());
  for (size_t i = 0; i < count; ++i) {
    const Mat<2> tensor{{tensors[3 * i], tensors[3 * i + 1]}, {tensors[3 * i + 1], tensors[3 * i + 2]}};
    strengths.data()[i] = tensor.trace();
    item<2, 2>(weights.data(), i) =
        tensor * (tensor + (noise + noise_share * tensor.trace()) * Mat<2>::Identity()).inverse();
  }
  return std::tuple(strengths, weights);
}

// For each cell an apparent and a candidate model: the probability of each label, and then the age.
using Models = In<float, -1, 2, -1>;

Out<float> vote(Models models, In<int64_t, -1> labels, In<bool, -1> for_candidate, float max_age, float fading) {
  const size_t count = models.shape(0), size = models.shape(2), age = size - 1;
  require(size > 1 && labels.shape(0) == count && for_candidate.shape(0) == count,
          "each cell needs models and one vote");
  auto updated = zeros<float>({count, 2, size});
  nb::gil_scoped_release released;
  std::copy_n(models.data(), models.size(), updated.data());
  for (size_t i = 0; i < count; ++i) {
    float *apparent = updated.data() + 2 * size * i, *candidate = apparent + size;
    float* chosen = for_candidate(i) ? candidate : apparent;
    const float votes = chosen[age], share = 1 / (votes + 1);
    apparent[age] *= fading, candidate[age] *= fading;
    if (static_cast<size_t>(labels(i)) < age) {
      for (size_t label = 0; label < age; ++label) chosen[label] *= votes * share;
      chosen[labels(i)] += share, chosen[age] = std::min(votes + 1, max_age);
    }
    if (candidate[age] > apparent[age]) std::swap_ranges(apparent, candidate, candidate);
  }
  return updated;
}

Out<int64_t> elect(Models models, float min_age) {
  require(models.shape(2) > 1, "a model needs a label and an age");
  auto labels = zeros<int64_t>({models.shape(0)});
  for (size_t i = 0; i < models.shape(0); ++i) {
    const float *apparent = &models(i, 0, 0), *age = apparent + models.shape(2) - 1;
    labels.data()[i] = *age > min_age ? std::max_element(apparent, age) - apparent : -1;
  }
  return labels;
}

}  // namespace

void bind_grid(nb::module_& m) {
  m.attr("CELL_PX") = CELL;
  m.def("cell_of", cell_of);
  m.def("texture", texture);
  m.def("vote", vote);
  m.def("elect", elect);
}

}  // namespace vection
