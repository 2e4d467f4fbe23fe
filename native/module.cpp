// vection._native: the hot loops. src/vection/_native.pyi documents each function.
#include "arrays.hpp"

namespace vection {
void bind_so3(nb::module_&);
void bind_lens(nb::module_&);
void bind_patches(nb::module_&);
void bind_depth(nb::module_&);
void bind_epipolar(nb::module_&);
void bind_imu(nb::module_&);
void bind_landmarks(nb::module_&);
void bind_solvers(nb::module_&);
void bind_cars(nb::module_&);
void bind_render(nb::module_&);
void bind_raster(nb::module_&);
}  // namespace vection

NB_MODULE(_native, m) {
  vection::bind_so3(m);
  vection::bind_lens(m);
  vection::bind_patches(m);
  vection::bind_depth(m);
  vection::bind_epipolar(m);
  vection::bind_imu(m);
  vection::bind_landmarks(m);
  vection::bind_solvers(m);
  vection::bind_cars(m);
  vection::bind_render(m);
  vection::bind_raster(m);
}
