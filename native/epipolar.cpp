// The epipolar layer's inner loop: correlating patches with an image, along curves.
#include <vector>

#include "image.hpp"

namespace vection {
namespace {

constexpr int SIDE = 8, PAD = SIDE / 2;
constexpr float STRIDE = 0.8f, OUT_OF_VIEW = -2;

// An image at each of the four half-pixel shifts, with every patch's gain, so that a correlation is one dot product.
struct Shifted {
  size_t width, height;  // of one shift, with its padding
  std::vector<float> greys, gains;

  explicit Shifted(const Image& image)
      : width(image.width + 2 * PAD), height(image.height + 2 * PAD), greys(4 * width * height), gains(greys.size()) {
    const size_t size = width * height;
    for (size_t row = 0; row < height; ++row) {
      const uint8_t* line = image.pixels + std::clamp(static_cast<int>(row) - PAD, 0, image.height - 1) * image.width;
      float* padded = greys.data() + row * width;
      std::fill_n(padded, PAD, line[0]);
      std::fill_n(std::copy_n(line, image.width, padded + PAD), PAD, line[image.width - 1]);
    }
    for (size_t i = 0; i + 1 < size; ++i) greys[size + i] = (greys[i] + greys[i + 1]) / 2;
    for (size_t i = 0; i + width < 2 * size; ++i) greys[2 * size + i] = (greys[i] + greys[i + width]) / 2;

    std::vector<float> sums(width), squares(width);
    for (size_t start = 0; start + SIDE * width <= greys.size(); start += width) {
#pragma omp simd
      for (size_t x = 0; x < width; ++x) {
        float sum = 0, square = 0;
        for (size_t y = 0; y < SIDE; ++y) {
          const float grey = greys[start + y * width + x] - 128;  // which keeps the squares exact
          sum += grey, square += grey * grey;
        }
        sums[x] = sum, squares[x] = square;
      }
#pragma omp simd
      for (size_t x = 0; x < width - SIDE + 1; ++x) {
        float sum = 0, square = 0;
        for (size_t k = 0; k < SIDE; ++k) sum += sums[x + k], square += squares[x + k];
        gains[start + x] = contrast_gain<SIDE>(sum, square);
      }
    }
  }

  // With the patch around the nearest half pixel, which must be in the image. `wanted` is normalised.
  float correlation(const Patch<SIDE>& wanted, const Point& centre) const {
    const int x = static_cast<int>(2 * centre.x() + 1.5f), y = static_cast<int>(2 * centre.y() + 1.5f);
    const size_t corner = ((2 * (y & 1) + (x & 1)) * height + y / 2) * width + x / 2;
    Floats products = {};
#pragma GCC unroll 8
    for (size_t row = 0; row < SIDE; ++row) products += wanted[row] * load<Floats>(greys.data() + corner + row * width);
    return sum(products) * gains[corner];
  }
};

[[gnu::flatten]] void sweep_all(const Image& source, const Image& target, size_t count, const double* warps,
                                size_t knots, const double* curves, float* best) {
  const Shifted shifted(target);
  for (size_t i = 0; i < count; ++i) {
    Patch<SIDE> wanted = source.warped<SIDE>(item<2, 3>(warps, i).cast<float>());
    normalise<SIDE>(wanted);
    for (size_t knot = 0; knot + 1 < knots; ++knot) {
      const Point start = item<2>(curves, i * knots + knot).cast<float>();
      const Point span = item<2>(curves, i * knots + knot + 1).cast<float>() - start;
      const int steps = span.norm() < target.width ? static_cast<int>(span.norm() / STRIDE) + 1 : 0;
      const Point stride = span / steps;
      float highest = OUT_OF_VIEW;
      for (int step = 0; step < steps; ++step) {
        const Point at = start + step * stride;
        if (target.holds(at, 1)) highest = std::max(highest, shifted.correlation(wanted, at));
      }
      best[knot * count + i] = highest;
    }
  }
}

Out<float> sweep(In<uint8_t, -1, -1> from, In<uint8_t, -1, -1> to, In<double, -1, 2, 3> warps,
                 In<double, -1, -1, 2> curves) {
  const size_t count = warps.shape(0), knots = curves.shape(1);
  require(curves.shape(0) == count && knots > 1, "each patch needs one curve, of two knots or more");
  const Image source(from), target(to);
  auto best = zeros<float>({knots - 1, count});
  nb::gil_scoped_release released;
  sweep_all(source, target, count, warps.data(), knots, curves.data(), best.data());
  return best;
}

}  // namespace

void bind_epipolar(nb::module_& m) { m.def("sweep", sweep); }

}  // namespace vection
