// One pose from known points.
#include <vector>

#include "reprojection.hpp"

namespace vection {
namespace {

// Known points, and a rig's observations of them. An observation of NaN is skipped.
class Resection {
  struct Batch {
    Observation observation;
    Triple point;
    Doubles w;
    std::array<size_t, LANES> rows;
    size_t used;
  };
  struct Camera {
    Mat<4> T_rig_camera;
    std::vector<Batch> batches;
  };
  std::vector<Camera> cameras;

 public:
  Resection(const In<double, -1, 4, 4>& extrinsics, const In<double, -1, 4>& points,
            const In<double, -1, -1, 3, 3>& seen) {
    static constexpr double UNSEEN[9] = {};
    const size_t count = points.shape(0);
    require(seen.shape(0) == count && seen.shape(1) == extrinsics.shape(0),
            "each point needs one observation per camera");
    for (size_t camera = 0; camera < extrinsics.shape(0); ++camera) {
      auto& batches = cameras.emplace_back(Camera{item<4, 4>(extrinsics.data(), camera), {}}).batches;
      batches.reserve(count / LANES + 1);
      for (size_t i = 0; i < count;) {
        const double *observations[LANES], *places[LANES];
        std::fill_n(observations, LANES, UNSEEN), std::fill_n(places, LANES, UNSEEN);
        std::array<size_t, LANES> rows = {};
        size_t used = 0;
        for (; used < LANES && i < count; ++i) {
          if (std::isnan(seen(i, camera, 2, 2))) continue;
          observations[used] = &seen(i, camera, 0, 0), places[used] = &points(i, 0), rows[used++] = i;
        }
        const Triple point{across(places, 0), across(places, 1), across(places, 2)};
        batches.push_back({Observation::from(observations), point, across(places, 3), rows, used});
      }
    }
  }

  // Gauss-Newton from a guess that is also a prior. The loss narrows step by step, so that a poor guess is not fatal.
  // Returns the information.
  [[gnu::flatten]] Mat<6> locate(const Mat<6>& prior, double scale, Mat<4>& T) const {
    Vec<6> moved = Vec<6>::Zero();
    double width = 16 * scale;
    for (int iteration = 1;; ++iteration, width = std::max(width / 2.5, scale)) {
      const Loss loss{width * width};
      PoseSums sums;
      each(T, [&](const Batch& batch, const View& view, Error e) {
        const Flags usable = e.squared() < 1e6;
        const Triple lever = (batch.point - view.rig_centre * batch.w).where(usable, {});
        const Doubles w = usable ? batch.w : Doubles{};
        e = {usable ? e.u : Doubles{}, usable ? e.v : Doubles{}, e.d_u.where(usable, {}), e.d_v.where(usable, {})};
        sums.add(e, PoseSums::by_pose(e.d_u, lever, w), PoseSums::by_pose(e.d_v, lever, w), loss.weight(e.squared()));
      });
      const Mat<6> H = prior + sums.H();
      const Vec<6> g = prior * moved + sums.g(), step = -solve(H, g);
      T = retract(T, step), moved += step;
      if (iteration == 12 || (width == scale && -step.dot(g) < 0.05)) return H;
    }
  }

  // Raises each point's `errors` to its largest in any camera.
  void measure(const Mat<4>& T, double* errors) const {
    each(T, [&](const Batch& batch, const View&, const Error& error) {
      const Doubles squared = error.squared();
      for (size_t lane = 0; lane < batch.used; ++lane) {
        errors[batch.rows[lane]] = std::max(std::sqrt(squared[lane]), errors[batch.rows[lane]]);
      }
    });
  }

 private:
  [[gnu::noinline]] static Vec<6> solve(const Mat<6>& H, const Vec<6>& g) { return H.ldlt().solve(g); }

  template <typename Use>
  void each(const Mat<4>& T, Use use) const {
    for (const Camera& camera : cameras) {
      const View view(T, camera.T_rig_camera);
      for (const Batch& batch : camera.batches) {
        use(batch, view, batch.observation.in_world(view).error(batch.point - view.centre * batch.w));
      }
    }
  }
};

auto locate(In<double, 4, 4> guess, In<double, 6, 6> prior, In<double, -1, 4, 4> extrinsics, In<double, -1, 4> points,
            In<double, -1, -1, 3, 3> observations, double sigma) {
  const Resection resection(extrinsics, points, observations);
  auto pose = blank<double>({4, 4}), information = blank<double>({6, 6}), errors = zeros<double>({points.shape(0)});
  Mat<4> T = item<4, 4>(guess.data());
  item<6, 6>(information.data()) =
      resection.locate(item<6, 6>(prior.data()) * sigma * sigma, 2 * sigma, T) / (sigma * sigma);
  item<4, 4>(pose.data()) = T;
  resection.measure(T, errors.data());
  return std::tuple(pose, information, errors);
}

Out<double> misses(In<double, 4, 4> pose, In<double, -1, 4, 4> extrinsics, In<double, -1, 4> points,
                   In<double, -1, -1, 3, 3> observations) {
  auto errors = zeros<double>({points.shape(0)});
  Resection(extrinsics, points, observations).measure(item<4, 4>(pose.data()), errors.data());
  return errors;
}

}  // namespace

void bind_resection(nb::module_& m) {
  m.def("locate", locate);
  m.def("misses", misses);
}

}  // namespace vection
