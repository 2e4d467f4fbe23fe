// Finding one patch in an image: by sliding it, and by an affine fit.
#pragma once

#include <span>

#include "image.hpp"

namespace vection {

constexpr int COARSE = 8;  // pixels along the side of a patch that is slid or searched for
constexpr int FINE = 12;   // and of one that is fitted
constexpr int STORED = FINE + 2;

// A normalised patch, and how it changes with a shift (2 parameters) or an affine warp (6).
template <int Side, int Parameters>
struct Reference {
  using Step = Eigen::Matrix<float, Parameters, 1>;
  Patch<Side> values;
  std::array<Patch<Side>, Parameters> slopes;
  Eigen::Matrix<float, Parameters, Parameters> hessian;

  // The correlation with what is seen, and the gradient of their difference.
  float compare(const Patch<Side>& seen, Step& gradient) const {
    const auto sums = dots(seen, with_slopes(values, GRID<Side>.ones, seen));
    const float gain = contrast_gain<Side>(sums[Parameters + 1], sums[Parameters + 2]);
    for (int p = 0; p < Parameters; ++p) gradient[p] = gain * sums[p];
    return gain * sums[Parameters];
  }

 protected:
  // Once `values` and the first two `slopes`, as central differences, are there.
  void prepare() {
    const float gain = normalise<Side>(values) / 2;
    for (int p = 2; p < Parameters; ++p) {
      const Patch<Side>& lever = p < 4 ? GRID<Side>.x : GRID<Side>.y;
      for (size_t i = 0; i < values.size(); ++i) slopes[p][i] = slopes[p % 2][i] * lever[i];
    }
    // Normalising hides whatever looks like a change of offset or gain.
    const auto offsets = dots(GRID<Side>.ones, with_slopes()), gains = dots(values, with_slopes());
    for (int p = 0; p < Parameters; ++p) {
      const float mean = offsets[p] * gain / (Side * Side), along = gains[p] * gain;
      for (size_t i = 0; i < values.size(); ++i) slopes[p][i] = gain * slopes[p][i] - mean - along * values[i];
    }
    multiply<0>();
  }

  // The Hessian from row P on. It is symmetric, so each row needs one product fewer.
  template <int P>
  void multiply() {
    std::array<const Floats*, Parameters - P> later;
    for (int q = P; q < Parameters; ++q) later[q - P] = slopes[q].data();
    const auto row = dots(slopes[P], later);
    for (int q = P; q < Parameters; ++q) hessian(P, q) = hessian(q, P) = row[q - P];
    if constexpr (P + 1 < Parameters) multiply<P + 1>();
  }

  template <typename... More>
  auto with_slopes(const More&... more) const {
    return std::apply([&](const auto&... each) { return std::array{each.data()..., more.data()...}; }, slopes);
  }
};

struct KltMatch {
  Point pixel;
  float ncc;
};

// Inverse-compositional Lucas-Kanade on one level.
struct Klt : Reference<COARSE, 2> {
  Klt(const Image& image, const Point& centre) {
    const auto tall = image.upright<COARSE + 2>(centre);
    const auto left = image.upright<COARSE>(centre - Point(1, 0)), right = image.upright<COARSE>(centre + Point(1, 0));
    for (int r = 0; r < COARSE; ++r) {
      values[r] = tall[r + 1], slopes[0][r] = right[r] - left[r], slopes[1][r] = tall[r + 2] - tall[r];
    }
    prepare();
  }

  KltMatch find(const Image& image, Point to) const {
    const Eigen::Matrix2f inverse = (hessian + 0.01f * Eigen::Matrix2f::Identity()).inverse();
    for (int iteration = 1;; ++iteration) {
      Point gradient;
      const float ncc = compare(image.upright<COARSE>(to), gradient);
      const Point step = inverse * gradient;
      to -= step;
      if (iteration == 8 || step.squaredNorm() < 0.1f * 0.1f) return {to, ncc};
    }
  }
};

// Coarse to fine. The pyramids start at half size; the pixels are at full size.
[[gnu::flatten, gnu::noinline]] inline KltMatch pyramidal_klt(std::span<const Image> before,
                                                              std::span<const Image> after, const Point& from,
                                                              const Point& guess) {
  if (!guess.allFinite()) return {Point::Zero(), 0};
  KltMatch match{guess, 0};
  for (size_t level = before.size(); level--;) {
    const float scale = static_cast<float>(2 << level);
    match = Klt(before[level], from / scale).find(after[level], match.pixel / scale);
    match.pixel *= scale;
  }
  return match;
}

// Writes the STORED x STORED pixels around `centre`, as two strips that overlap.
inline void cut_patch(const Image& image, const Point& centre, float* stored) {
  for (const int column : {0, STORED - 8}) {
    const auto rows = image.upright<STORED>(centre + Point(column - (STORED - 8) / 2.f, 0));
    for (int r = 0; r < STORED; ++r) store(rows[r], stored + r * STORED + column);
  }
}

struct Fit {
  Warp warp;
  float ncc = 0;                                     // 0 if it did not converge
  Eigen::Matrix2f spread = Eigen::Matrix2f::Zero();  // of its pixel, by how much of the patch is unexplained

  // The larger of how much it stretches and how much it squeezes.
  float stretch() const {
    const float mean = Point(warp(0, 0) + warp(1, 1), warp(0, 1) - warp(1, 0)).norm() / 2;
    const float skew = Point(warp(0, 0) - warp(1, 1), warp(0, 1) + warp(1, 0)).norm() / 2;
    return std::max(mean + skew, 1 / std::max(mean - skew, 1e-3f));
  }
};

// A lone corner looks the same at any scale, so the shape is held softly to its guess.
class Fitter : Reference<FINE, 6> {
  Floats stiffness;
  std::array<Floats, 6> inverse;  // of the Hessian, by column

 public:
  [[gnu::flatten, gnu::noinline]] Fitter(const float* stored, float firmness)
      : stiffness{1e-3f, 1e-3f, firmness, firmness, firmness, firmness} {
    const auto quad = [&](int q) { return stored + (1 + 4 * q / FINE) * STORED + 1 + 4 * q % FINE; };
#pragma GCC unroll 18
    for (int i = 0; i < FINE * FINE / 8; ++i) {
      const auto beside = [&](int offset) { return four_of_each(quad(2 * i) + offset, quad(2 * i + 1) + offset); };
      values[i] = beside(0), slopes[0][i] = beside(1) - beside(-1), slopes[1][i] = beside(STORED) - beside(-STORED);
    }
    prepare();
    invert();
  }

  [[gnu::flatten, gnu::noinline]] Fit fit(const Image& image, Warp warp) const {
    Floats bent = {};
    for (int iteration = 0; iteration < 10; ++iteration) {
      Step gradient;
      const float ncc = compare(image.warped<FINE>(warp), gradient);
      Floats step = {};
      // Central differences understate the slopes of sharp texture, so a full step would overshoot.
      for (int p = 0; p < 6; ++p) step += inverse[p] * (0.85f * (gradient[p] - stiffness[p] * bent[p]));
      bent += step * Floats{0, 0, 1, 1, 1, 1};
      warp.leftCols<2>() *= (Eigen::Matrix2f() << 1 + step[2], step[4], step[3], 1 + step[5]).finished().inverse();
      const Point shift(step[0], step[1]);
      warp.col(2) -= warp.leftCols<2>() * shift;
      if (!image.holds(warp.col(2), FINE / 2 - 1) || (iteration >= 3 && ncc < 0.6f)) break;
      if (shift.squaredNorm() > 0.03f * 0.03f) continue;
      const Eigen::Matrix2f shape = warp.leftCols<2>();
      const auto of_shift =
          (Eigen::Matrix2f() << inverse[0][0], inverse[1][0], inverse[0][1], inverse[1][1]).finished();
      return {warp, ncc, 2 * std::max(1 - ncc, 0.f) * shape * of_shift * shape.transpose()};
    }
    return {warp};
  }

 private:
  // Gauss-Jordan. At this size it is several times quicker than Eigen's solvers.
  void invert() {
    hessian.diagonal() += Step(stiffness[0], stiffness[1], stiffness[2], stiffness[3], stiffness[4], stiffness[5]);
    std::array<Floats, 6> left;
    for (int c = 0; c < 6; ++c) {
      left[c] = Floats{hessian(0, c), hessian(1, c), hessian(2, c), hessian(3, c), hessian(4, c), hessian(5, c)};
      inverse[c] = to_floats(-(Ints{0, 1, 2, 3, 4, 5, 6, 7} == c));
    }
#pragma GCC unroll 6
    for (int p = 0; p < 6; ++p) {
      const float pivot = 1 / left[p][p];
      left[p] *= pivot, inverse[p] *= pivot;
#pragma GCC unroll 6
      for (int c = 0; c < 6; ++c) {
        const float factor = left[c][p];
        if (c != p) left[c] -= factor * left[p], inverse[c] -= factor * inverse[p];
      }
    }
  }
};

}  // namespace vection
