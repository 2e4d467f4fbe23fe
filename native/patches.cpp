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
    const float gain = normalise(values) / 2;
    for (int p = 2; p < Parameters; ++p) {
      const Patch<Side>& lever = p < 4 ? GRID<Side>.x : GRID<Side>.y;
      for (int i = 0; i < Side * Side; ++i) slopes[p][i] = slopes[p % 2][i] * lever[i];
    }
    for (int p = 0; p < Parameters; ++p) {
      // Normalising hides whatever looks like a change of offset or gain.
      remove_mean(slopes[p]);
      const float along = dot(slopes[p], values);
      for (int i = 0; i < Side * Side; ++i) slopes[p][i] = gain * (slopes[p][i] - along * values[i]);
      for (int q = 0; q <= p; ++q) hessian(p, q) = hessian(q, p) = dot(slopes[p], slopes[q]);
    }
  }

  Step gradient(const Patch<Side>& seen) const {
    Step sums;
    for (int p = 0; p < Parameters; ++p) sums[p] = dot(slopes[p], seen);
    return sums;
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
    normalise(seen);
    const Point step = inverse * reference.gradient(seen);
    to -= step;
    likeness = dot(seen, reference.values);
    if (step.squaredNorm() < 0.05f * 0.05f) break;
  }
  return to;
}

HOT void slide_all(const std::vector<Image>& before, const std::vector<Image>& after, size_t count, const double* from,
                   const double* guesses, double* found, double* likeness) {
  for (size_t i = 0; i < count; ++i) {
    Point to = item<2>(guesses, i).cast<float>();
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

// Returns the correlation. A lone corner looks the same at any scale, so the shape is held softly to its guess.
float align_once(const Image& image, const float* stored, float firmness, Warp& warp, Eigen::Matrix2f& spread) {
  using Step = Reference<FINE, 6>::Step;
  const Reference<FINE, 6> reference(stored);
  const Step stiffness = (Step() << 1e-3f, 1e-3f, firmness, firmness, firmness, firmness).finished();
  const Eigen::LLT<Eigen::Matrix<float, 6, 6>> solver(reference.hessian + stiffness.asDiagonal().toDenseMatrix());
  Step bent = Step::Zero();
  for (int iteration = 0; iteration < 12; ++iteration) {
    Patch<FINE> seen;
    image.sample<FINE>(warp, seen);
    normalise(seen);
    // Central differences understate the slopes of sharp texture, so a full step would overshoot.
    const Step step = 0.8f * solver.solve(reference.gradient(seen) - stiffness.cwiseProduct(bent));
    bent.tail<4>() += step.tail<4>();
    warp.leftCols<2>() *= (Eigen::Matrix2f() << 1 + step[2], step[4], step[3], 1 + step[5]).finished().inverse();
    warp.col(2) -= warp.leftCols<2>() * step.head<2>();
    if (!image.holds(warp.col(2), FINE / 2 - 1)) break;
    if (step.head<2>().squaredNorm() > 0.02f * 0.02f) continue;
    const float likeness = dot(seen, reference.values);
    const Eigen::Matrix2f own = solver.solve(Eigen::Matrix<float, 6, 2>::Identity()).topRows<2>();
    spread = 2 * std::max(1 - likeness, 0.f) * warp.leftCols<2>() * own * warp.leftCols<2>().transpose();
    return likeness;
  }
  return 0;
}

HOT void align_all(const Image& image, size_t count, const float* patches, const double* guesses, float stiffness,
                   double* warps, double* likeness, double* spreads) {
  for (size_t i = 0; i < count; ++i) {
    Warp warp = item<2, 3>(guesses, i).cast<float>();
    Eigen::Matrix2f spread = Eigen::Matrix2f::Zero();
    likeness[i] = align_once(image, patches + i * STORED * STORED, stiffness, warp, spread);
    item<2, 2>(spreads, i) = spread.cast<double>();
    item<2, 3>(warps, i) = warp.cast<double>();
  }
}

auto align(In<uint8_t, -1, -1> pixels, In<float, -1, STORED, STORED> patches, In<double, -1, 2, 3> guesses,
           float stiffness) {
  const size_t count = patches.shape(0);
  require(guesses.shape(0) == count, "each patch needs one guess");
  const Image image(pixels);
  auto warps = zeros<double>({count, 2, 3}), likeness = zeros<double>({count}), spreads = zeros<double>({count, 2, 2});
  nb::gil_scoped_release released;
  align_all(image, count, patches.data(), guesses.data(), stiffness, warps.data(), likeness.data(), spreads.data());
  return std::tuple(warps, likeness, spreads);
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
  normalise(wanted);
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
      remove_mean(seen);
      visit(at, dot(seen, wanted) / std::sqrt(dot(seen, seen) + 1e-3f));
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
