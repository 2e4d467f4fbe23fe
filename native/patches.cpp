// Finding many patches of one image in another.
#include <nanobind/stl/vector.h>

#include <optional>
#include <vector>

#include "matching.hpp"
#include "parallel.hpp"

namespace vection {
namespace {

using Pyramid = std::vector<Grey>;
using Pixels = In<double, -1, 2>;
using Shapes = In<double, -1, 2, 2>;

Point pixel_of(const Pixels& pixels, size_t i) { return item<2>(pixels.data(), i).cast<float>(); }

// As `vision.patches.Rules`.
struct Rules {
  float stiffness, max_stretch, misfit_weight, min_ncc, sure_ncc, renewed_ncc, ncc_around, max_correction;
};

Rules rules_of(const In<float, 8>& numbers) { return load<Rules>(numbers.data()); }

Fit plausible_fit(const Fitter& fitter, const Image& image, const Mat<2>& shape, const Point& guess,
                  const Rules& rules) {
  Warp warp;
  warp << shape.cast<float>(), guess;
  Fit fit = warp.allFinite() ? fitter.fit(image, warp) : Fit{warp};
  if (!(fit.stretch() < rules.max_stretch)) fit.ncc = 0;
  return fit;
}

// As `vision.patches.Fits`.
struct Fits {
  Out<double> shapes, pixels, whitening, ncc;

  explicit Fits(size_t count)
      : shapes(blank<double>({count, 2, 2})),
        pixels(blank<double>({count, 2})),
        whitening(blank<double>({count, 2, 2})),
        ncc(blank<double>({count})) {}

  void set(size_t i, const Fit& fit, const Rules& rules) {
    const Mat<2> covariance = Mat<2>::Identity() + rules.misfit_weight * fit.spread.cast<double>();
    const double x = 1 / std::sqrt(covariance(0, 0)), shared = covariance(1, 0) * x;
    const double y = 1 / std::sqrt(covariance(1, 1) - shared * shared);
    item<2, 2>(shapes.data(), i) = fit.warp.leftCols<2>().cast<double>();
    item<2>(pixels.data(), i) = fit.warp.col(2).cast<double>();
    item<2, 2>(whitening.data(), i) << x, 0, -shared * x * y, y;  // the inverse of its Cholesky factor
    ncc.data()[i] = fit.ncc;
  }

  auto arrays() const { return std::tuple(shapes, pixels, whitening, ncc); }
};

Out<float> cut(Grey grey, Pixels centres) {
  const Image image(grey);
  auto patches = blank<float>({centres.shape(0), STORED, STORED});
  for (size_t i = 0; i < centres.shape(0); ++i)
    cut_patch(image, pixel_of(centres, i), patches.data() + i * STORED * STORED);
  return patches;
}

auto klt(const Pyramid& before, const Pyramid& after, Pixels pixels, Pixels guesses) {
  require(before.size() == after.size() && before.size() <= 16, "the pyramids must have the same few levels");
  require(pixels.shape(0) == guesses.shape(0), "each pixel needs one guess");
  const std::vector<Image> first(before.begin(), before.end()), second(after.begin(), after.end());
  auto found = zeros<double>({pixels.shape(0), 2}), ncc = zeros<double>({pixels.shape(0)});
  for_each(pixels.shape(0), 32, [&](size_t i) {
    const KltMatch match = pyramidal_klt(first, second, pixel_of(pixels, i), pixel_of(guesses, i));
    item<2>(found.data(), i) = match.pixel.cast<double>(), ncc.data()[i] = match.ncc;
  });
  return std::tuple(found, ncc);
}

auto align(Grey grey, In<float, -1, STORED, STORED> patches, Shapes shapes, Pixels pixels, In<float, 8> numbers) {
  const size_t count = patches.shape(0);
  require(shapes.shape(0) == count && pixels.shape(0) == count, "each patch needs one guess");
  const Image image(grey);
  const Rules rules = rules_of(numbers);
  Fits fits(count);
  for_each(count, 8, [&](size_t i) {
    const Fitter fitter(patches.data() + i * STORED * STORED, rules.stiffness);
    const Fit fit = plausible_fit(fitter, image, item<2, 2>(shapes.data(), i), pixel_of(pixels, i), rules);
    fits.set(i, fit, rules);
  });
  return fits.arrays();
}

struct Follower {
  std::vector<Image> before, after;
  Rules rules;

  Fit follow(float* patch, const Mat<2>& shape, const Point& from, const Point& guess) const {
    const Fitter fitter(patch, rules.stiffness);
    std::optional<Point> match = klt(1, from, guess);
    Fit best = match ? fit(fitter, shape, *match) : Fit{Warp::Constant(NAN)};
    if (best.ncc >= rules.min_ncc && (best.warp.col(2) - guess).norm() < rules.max_correction) return best;

    // Coarse levels see whatever moves nearby too, so they come second. Last, a track may move with the camera.
    for (const auto& [start, enough] : {std::pair(guess, rules.sure_ncc), std::pair(from, rules.min_ncc)}) {
      const auto again = best.ncc < enough ? klt(before.size() - 1, from, start) : std::nullopt;
      if (!again || (match && (*again - *match).cwiseAbs().maxCoeff() < 1)) continue;
      if (const Fit other = fit(fitter, shape, *again); other.ncc > best.ncc) best = other;
      if (!match) match = again;
    }
    if (best.ncc >= rules.min_ncc || !match) return best;

    // Blur or a new angle can outdate a patch. If its look in the last image is found instead, that takes over.
    float last[STORED * STORED];
    cut_patch(before[0], from, last);
    const Fit renewed = fit(Fitter(last, rules.stiffness), Mat<2>::Identity(), *match);
    if (!(renewed.ncc > rules.renewed_ncc)) return best;
    std::copy_n(last, STORED * STORED, patch);
    return renewed;
  }

  // A small patch, free to bend, fits somewhere by chance. So its surroundings must match first.
  std::optional<Point> klt(size_t levels, const Point& from, const Point& guess) const {
    const KltMatch match = pyramidal_klt({before.data() + 1, levels}, {after.data() + 1, levels}, from, guess);
    return match.ncc > rules.ncc_around ? std::optional(match.pixel) : std::nullopt;
  }

  Fit fit(const Fitter& fitter, const Mat<2>& shape, const Point& match) const {
    Fit found = plausible_fit(fitter, after[0], shape, match, rules);
    if ((found.warp.col(2) - match).cwiseAbs().maxCoeff() > rules.max_correction) found.ncc = 0;
    return found;
  }
};

auto follow(const Pyramid& before, const Pyramid& after, InOut<float, -1, STORED, STORED> patches, In<int64_t, -1> rows,
            Shapes shapes, Pixels pixels, Pixels guesses, In<float, 8> numbers) {
  const size_t count = rows.shape(0);
  for (size_t i = 0; i < count; ++i) {
    require(static_cast<size_t>(rows(i)) < patches.shape(0) && (!i || rows(i) > rows(i - 1)),
            "the rows must be in order");
  }
  require(before.size() == after.size() && before.size() >= 2 && before.size() <= 16,
          "the pyramids must have the same few levels");
  require(shapes.shape(0) == count && pixels.shape(0) == count && guesses.shape(0) == count,
          "each patch needs one guess");
  const Follower follower{{before.begin(), before.end()}, {after.begin(), after.end()}, rules_of(numbers)};
  Fits fits(count);
  for_each(count, 8, [&](size_t i) {
    float* patch = patches.data() + rows(i) * STORED * STORED;
    const Fit fit = follower.follow(patch, item<2, 2>(shapes.data(), i), pixel_of(pixels, i), pixel_of(guesses, i));
    fits.set(i, fit, follower.rules);
  });
  return fits.arrays();
}

[[gnu::flatten]] void search_once(const Image& source, const Image& target, const Point& from, size_t knots,
                                  const double* curve, double* found, double* peaks) {
  Patch<COARSE> wanted = source.upright<COARSE>(from);
  normalise<COARSE>(wanted);
  float earlier = -1, last = -1;
  Point last_at = Point::Zero();
  const auto visit = [&](const Point& at, float ncc) {
    if (last > peaks[1] && last > earlier && last >= ncc) {
      peaks[1] = last;
      if (last > peaks[0]) std::swap(peaks[0], peaks[1]), item<2>(found) = last_at.cast<double>();
    }
    earlier = last, last = ncc, last_at = at;
  };
  for (size_t knot = 1; knot < knots; ++knot) {
    const Point start = item<2>(curve, knot - 1).cast<float>(), span = item<2>(curve, knot).cast<float>() - start;
    if (!(span.norm() < target.width + target.height)) continue;
    const int steps = static_cast<int>(span.norm()) + 1;
    const Point stride = span / steps;
    for (int step = 0; step < steps; ++step) {
      const Point at = start + stride * step;
      if (!target.holds(at, 1)) continue;
      const Patch<COARSE> seen = target.upright<COARSE>(at);
      const auto [along, sum, squares] =
          dots(seen, std::array<const Floats*, 3>{wanted.data(), GRID<COARSE>.ones.data(), seen.data()});
      visit(at, along * contrast_gain<COARSE>(sum, squares));
    }
  }
  visit(last_at, -1);
}

auto search(Grey from, Grey to, Pixels pixels, In<double, -1, -1, 2> curves) {
  const size_t count = pixels.shape(0), knots = curves.shape(1);
  require(curves.shape(0) == count, "each pixel needs one curve");
  const Image source(from), target(to);
  auto found = zeros<double>({count, 2}), peaks = zeros<double>({count, 2});
  for_each(count, 4, [&](size_t i) {
    search_once(source, target, pixel_of(pixels, i), knots, curves.data() + 2 * knots * i, found.data() + 2 * i,
                peaks.data() + 2 * i);
  });
  return std::tuple(found, peaks);
}

}  // namespace

void bind_patches(nb::module_& m) {
  m.attr("PATCH_SIDE") = STORED;
  m.def("cut", cut);
  m.def("klt", klt);
  m.def("align", align);
  m.def("follow", follow, nb::arg(), nb::arg(), nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg());
  m.def("search", search);
}

}  // namespace vection
