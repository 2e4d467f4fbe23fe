// Following the cells of a grid back into the image before.
#include <nanobind/stl/vector.h>

#include <optional>
#include <vector>

#include "matching.hpp"
#include "parallel.hpp"

namespace vection {
namespace {

constexpr size_t RUN = 48;  // cells that follow on from each other, whichever thread takes them

// As `rigid.flow.Rules`.
struct Rules {
  float min_ncc, sure_ncc, plain_ncc, plain_px, neighbour_px, max_round_trip_px, turned_px;
};

// The pyramids start at half size; the pixels are at full size.
struct Tracer {
  std::span<const Image> now, before;
  Rules rules;

  // Where a cell came from, if that passes the correlation and forward-backward checks. Most are plainly at the `hint`.
  [[gnu::flatten]] std::optional<Point> trace(const Point& pixel, const Point& guess, const Point& hint,
                                              const Eigen::Matrix2f& weight) const {
    const Klt fine(now[0], pixel / 2);
    const auto finish = [&](const Point& start) {
      const KltMatch match = fine.find(before[0], start / 2);
      return KltMatch{2 * match.pixel, match.ncc};
    };
    if (const KltMatch match = finish(hint);
        match.ncc > rules.plain_ncc && (match.pixel - hint).norm() < rules.plain_px) {
      return match.pixel;
    }
    const Point first = approach(std::min<size_t>(now.size() - 1, 1), pixel, guess);
    KltMatch best = finish(first);
    // It may have moved far; or with the camera, which is another start only if that has turned much.
    for (const bool with_camera : {false, true}) {
      if (best.ncc > rules.sure_ncc || (with_camera && (guess - pixel).norm() < rules.turned_px)) break;
      const Point again = approach(now.size() - 1, pixel, with_camera ? pixel : guess);
      if ((again - first).norm() < 1) continue;
      if (const KltMatch other = finish(again); 1 - other.ncc < 0.7f * (1 - best.ncc)) best = other;
    }
    if (!(best.ncc > rules.min_ncc)) return {};
    const Point back = 2 * Klt(before[0], best.pixel / 2).find(now[0], pixel / 2).pixel;
    return (weight * (back - pixel)).norm() < rules.max_round_trip_px ? std::optional(best.pixel) : std::nullopt;
  }

  // Through so many of the levels above the first.
  Point approach(size_t levels, const Point& pixel, const Point& start) const {
    return 2 * pyramidal_klt(now.subspan(1, levels), before.subspan(1, levels), pixel / 2, start / 2).pixel;
  }
};

Out<double> trace(const std::vector<Grey>& now, const std::vector<Grey>& before, In<double, -1, 2> pixels,
                  In<double, -1, 2> guesses, In<double, -1, 2, 2> weights, In<float, 7> rules) {
  const size_t count = pixels.shape(0);
  require(now.size() == before.size() && !now.empty() && now.size() <= 16,
          "the pyramids must have the same few levels");
  require(guesses.shape(0) == count && weights.shape(0) == count, "each pixel needs one guess and one weight");
  const std::vector<Image> later(now.begin(), now.end()), earlier(before.begin(), before.end());
  const Tracer tracer{later, earlier, load<Rules>(rules.data())};
  auto found = blank<double>({count, 2});
  for_each((count + RUN - 1) / RUN, 1, [&](size_t run) {
    Point last = Point::Zero(), surprise = Point::Zero();  // the last cell that was found, and how far from its guess
    for (size_t i = run * RUN; i < std::min(count, (run + 1) * RUN); ++i) {
      const Point pixel = item<2>(pixels.data(), i).cast<float>(), guess = item<2>(guesses.data(), i).cast<float>();
      const Point hint = (pixel - last).norm() <= tracer.rules.neighbour_px ? Point(guess + surprise) : guess;
      const auto origin = tracer.trace(pixel, guess, hint, item<2, 2>(weights.data(), i).cast<float>());
      item<2>(found.data(), i) = origin.value_or(Point::Constant(NAN)).cast<double>();
      if (origin) last = pixel, surprise = *origin - guess;
    }
  });
  return found;
}

}  // namespace

void bind_flow(nb::module_& m) { m.def("trace", trace); }

}  // namespace vection
