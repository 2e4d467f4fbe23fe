// Finding a patch of one image in another: by sliding, by an affine fit, and along a curve.
#include <nanobind/stl/vector.h>

#include <vector>

#include "image.hpp"

namespace vection {
namespace {

constexpr int COARSE = 8;  // pixels along the side of a patch that is slid or searched for
constexpr int FINE = 12;   // and of one that is fitted
constexpr int STORED = FINE + 2;

using Pyramid = std::vector<In<uint8_t, -1, -1>>;

// A normalised patch, and how it changes with a shift (2 parameters) or an affine warp (6).
template <int Side, int Parameters>
struct Reference {
  using Step = Eigen::Matrix<float, Parameters, 1>;
  Patch<Side> values;
  std::array<Patch<Side>, Parameters> slopes;
  Eigen::Matrix<float, Parameters, Parameters> hessian;

  explicit Reference(const float* bordered) {
    for (int row = 0; row < Side; ++row) {
      const float* line = bordered + (row + 1) * (Side + 2) + 1;
      for (int c = 0; c < Side; ++c) {
        values[row * Side + c] = line[c];
        slopes[0][row * Side + c] = line[c + 1] - line[c - 1];
        slopes[1][row * Side + c] = line[c + Side + 2] - line[c - Side - 2];
      }
    }
    const float gain = normalise<Side>(values) / 2;
    for (int p = 2; p < Parameters; ++p) {
      const Patch<Side>& lever = p < 4 ? GRID<Side>.x : GRID<Side>.y;
      for (int i = 0; i < Side * Side; ++i) slopes[p][i] = slopes[p % 2][i] * lever[i];
    }
    // Normalising hides whatever looks like a change of offset or gain.
    const auto offsets = dots(GRID<Side>.ones, with_slopes()), gains = dots(values, with_slopes());
    for (int p = 0; p < Parameters; ++p) {
      const float mean = offsets[p] / (Side * Side), along = gains[p];
      for (int i = 0; i < Side * Side; ++i) slopes[p][i] = gain * (slopes[p][i] - mean - along * values[i]);
    }
    for (int p = 0; p < Parameters; ++p) hessian.col(p) = Step(dots(slopes[p], with_slopes()).data());
  }

  template <typename... More>
  auto with_slopes(const More&... more) const {
    return std::apply([&](const auto&... each) { return std::array{each.data()..., more.data()...}; }, slopes);
  }

  // The correlation with what is seen, and the gradient of their difference.
  float compare(const Patch<Side>& seen, Step& gradient) const {
    const auto sums = dots(seen, with_slopes(values, GRID<Side>.ones, seen));
    const float gain = contrast_gain<Side>(sums[Parameters + 1], sums[Parameters + 2]);
    gradient = gain * Step(sums.data());
    return gain * sums[Parameters];
  }
};

// Inverse-compositional Lucas-Kanade on one level.
Point slide_once(const Image& before, const Image& after, const Point& from, Point to, double& likeness) {
  Patch<COARSE + 2> bordered;
  before.sample<COARSE + 2>(from, bordered);
  const Reference<COARSE, 2> reference(bordered.data());
  const Eigen::Matrix2f inverse = (reference.hessian + 0.01f * Eigen::Matrix2f::Identity()).inverse();
  for (int iteration = 0; iteration < 8; ++iteration) {
    Patch<COARSE> seen;
    after.sample<COARSE>(to, seen);
    Point gradient;
    likeness = reference.compare(seen, gradient);
    const Point step = inverse * gradient;
    to -= step;
    if (step.squaredNorm() < 0.1f * 0.1f) break;
  }
  return to;
}

HOT void slide_all(const std::vector<Image>& before, const std::vector<Image>& after, size_t count, const double* from,
                   const double* guesses, double* found, double* likeness) {
  for (size_t i = 0; i < count; ++i) {
    Point to = item<2>(guesses, i).cast<float>();
    if (!to.allFinite()) continue;
    for (int level = static_cast<int>(before.size()) - 1; level >= 0; --level) {
      const float scale = static_cast<float>(2 << level);
      to = scale * slide_once(before[level], after[level], item<2>(from, i).cast<float>() / scale, to / scale,
                              likeness[i]);
    }
    item<2>(found, i) = to.cast<double>();
  }
}

auto slide(const Pyramid& before, const Pyramid& after, In<double, -1, 2> pixels, In<double, -1, 2> guesses) {
  require(before.size() == after.size() && before.size() <= 16, "the pyramids must have the same few levels");
  require(pixels.shape(0) == guesses.shape(0), "each pixel needs one guess");
  const std::vector<Image> first(before.begin(), before.end()), second(after.begin(), after.end());
  auto found = zeros<double>({pixels.shape(0), 2}), likeness = zeros<double>({pixels.shape(0)});
  nb::gil_scoped_release released;
  slide_all(first, second, pixels.shape(0), pixels.data(), guesses.data(), found.data(), likeness.data());
  return std::tuple(found, likeness);
}

// Gauss-Jordan, for a positive definite matrix. At this size it is several times quicker than Eigen's solvers.
template <int Size>
void invert_in_place(Eigen::Matrix<float, Size, Size>& m) {
  for (int p = 0; p < Size; ++p) {
    const float pivot = 1 / m(p, p);
    m(p, p) = 1, m.col(p) *= pivot;
    for (int c = 0; c < Size; ++c) {
      if (c == p) continue;
      const float factor = m(p, c);
      m(p, c) = 0, m.col(c) -= factor * m.col(p);
    }
  }
}

// Returns the correlation. A lone corner looks the same at any scale, so the shape is held softly to its guess.
float align_once(const Image& image, const float* stored, float firmness, Warp& warp, Eigen::Matrix2f& spread) {
  using Step = Reference<FINE, 6>::Step;
  const Reference<FINE, 6> reference(stored);
  const Step stiffness = (Step() << 1e-3f, 1e-3f, firmness, firmness, firmness, firmness).finished();
  Eigen::Matrix<float, 6, 6> inverse = reference.hessian + stiffness.asDiagonal().toDenseMatrix();
  invert_in_place(inverse);
  Step bent = Step::Zero(), gradient;
  for (int iteration = 0; iteration < 10; ++iteration) {
    Patch<FINE> seen;
    image.sample<FINE>(warp, seen);
    const float likeness = reference.compare(seen, gradient);
    // Central differences understate the slopes of sharp texture, so a full step would overshoot.
    const Step step = 0.85f * inverse * (gradient - stiffness.cwiseProduct(bent));
    bent.tail<4>() += step.tail<4>();
    warp.leftCols<2>() *= (Eigen::Matrix2f() << 1 + step[2], step[4], step[3], 1 + step[5]).finished().inverse();
    warp.col(2) -= warp.leftCols<2>() * step.head<2>();
    if (!image.holds(warp.col(2), FINE / 2 - 1) || (iteration >= 3 && likeness < 0.6f)) break;
    if (step.head<2>().squaredNorm() > 0.03f * 0.03f) continue;
    const Eigen::Matrix2f shape = warp.leftCols<2>();
    spread = 2 * std::max(1 - likeness, 0.f) * shape * inverse.topLeftCorner<2, 2>() * shape.transpose();
    return likeness;
  }
  return 0;
}

// The larger of how much a warp stretches and how much it squeezes.
float stretch(const Warp& w) {
  const float mean = Point(w(0, 0) + w(1, 1), w(0, 1) - w(1, 0)).norm() / 2;
  const float skew = Point(w(0, 0) - w(1, 1), w(0, 1) + w(1, 0)).norm() / 2;
  return std::max(mean + skew, 1 / std::max(mean - skew, 1e-3f));
}

HOT void align_all(const Image& image, size_t count, const float* patches, const double* shapes, const double* pixels,
                   float stiffness, float max_stretch, float misfit_weight, double* fits) {
  for (size_t i = 0; i < count; ++i) {
    Warp warp;
    warp << item<2, 2>(shapes, i).cast<float>(), item<2>(pixels, i).cast<float>();
    Eigen::Matrix2f spread = Eigen::Matrix2f::Zero();
    const float likeness = warp.allFinite() ? align_once(image, patches + i * STORED * STORED, stiffness, warp, spread) : 0;
    const Mat<2> covariance = Mat<2>::Identity() + misfit_weight * spread.cast<double>();
    const Mat<2> whitening = Mat<2>(covariance.llt().matrixL()).inverse();
    double* fit = fits + 11 * i;
    item<2, 2>(fit) = warp.leftCols<2>().cast<double>(), item<2>(fit + 4) = warp.col(2).cast<double>();
    item<2, 2>(fit + 6) = whitening, fit[10] = stretch(warp) < max_stretch ? likeness : 0;
  }
}

Out<double> align(In<uint8_t, -1, -1> grey, In<float, -1, STORED, STORED> patches, In<double, -1, 2, 2> shapes,
                  In<double, -1, 2> pixels, float stiffness, float max_stretch, float misfit_weight) {
  const size_t count = patches.shape(0);
  require(shapes.shape(0) == count && pixels.shape(0) == count, "each patch needs one guess");
  const Image image(grey);
  auto fits = zeros<double>({count, 11});
  nb::gil_scoped_release released;
  align_all(image, count, patches.data(), shapes.data(), pixels.data(), stiffness, max_stretch, misfit_weight, fits.data());
  return fits;
}

Out<float> cut(In<uint8_t, -1, -1> pixels, In<double, -1, 2> centres) {
  const Image image(pixels);
  auto patches = zeros<float>({centres.shape(0), STORED, STORED});
  for (size_t i = 0; i < centres.shape(0); ++i) {
    Patch<STORED> patch;
    image.sample<STORED>(Point(item<2>(centres.data(), i).cast<float>()), patch);
    std::copy(patch.begin(), patch.end(), patches.data() + i * patch.size());
  }
  return patches;
}

HOT void search_once(const Image& source, const Image& target, const Point& from, size_t knots, const double* curve,
                     double* found, double* peaks) {
  Patch<COARSE> wanted, seen;
  source.sample<COARSE>(from, wanted);
  normalise<COARSE>(wanted);
  float earlier = -1, last = -1;
  Point last_at = Point::Zero();
  const auto visit = [&](const Point& at, float likeness) {
    if (last > earlier && last >= likeness && last > peaks[1]) {
      peaks[1] = last;
      if (last > peaks[0]) std::swap(peaks[0], peaks[1]), item<2>(found) = last_at.cast<double>();
    }
    earlier = last, last = likeness, last_at = at;
  };
  for (size_t knot = 1; knot < knots; ++knot) {
    const Point start = item<2>(curve, knot - 1).cast<float>(), span = item<2>(curve, knot).cast<float>() - start;
    if (!(span.norm() < target.width + target.height)) continue;
    const int steps = static_cast<int>(span.norm()) + 1;
    for (int step = 0; step < steps; ++step) {
      const Point at = start + span * step / steps;
      if (!target.holds(at, 1)) continue;
      target.sample<COARSE>(at, seen);
      const auto [along, sum, squares] =
          dots(seen, std::array<const float*, 3>{wanted.data(), GRID<COARSE>.ones.data(), seen.data()});
      visit(at, along * contrast_gain<COARSE>(sum, squares));
    }
  }
  visit(last_at, -1);
}

auto search(In<uint8_t, -1, -1> from, In<uint8_t, -1, -1> to, In<double, -1, 2> pixels, In<double, -1, -1, 2> curves) {
  const size_t count = pixels.shape(0), knots = curves.shape(1);
  require(curves.shape(0) == count, "each pixel needs one curve");
  const Image source(from), target(to);
  auto found = zeros<double>({count, 2}), peaks = zeros<double>({count, 2});
  nb::gil_scoped_release released;
  for (size_t i = 0; i < count; ++i) {
    search_once(source, target, item<2>(pixels.data(), i).cast<float>(), knots, curves.data() + 2 * knots * i,
                found.data() + 2 * i, peaks.data() + 2 * i);
  }
  return std::tuple(found, peaks);
}

}  // namespace

void bind_patches(nb::module_& m) {
  m.attr("PATCH_SIDE") = STORED;
  m.def("cut", cut);
  m.def("slide", slide);
  m.def("align", align);
  m.def("search", search);
}

}  // namespace vection
