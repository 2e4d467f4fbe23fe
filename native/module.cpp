// The hot loops, built once for any processor and on x86-64 once more for AVX2.
// src/vection/_native.pyi documents each function.
#include "arrays.hpp"

namespace vection {
void bind_poses(nb::module_&);
void bind_lens(nb::module_&);
void bind_pyramid(nb::module_&);
void bind_corners(nb::module_&);
void bind_descriptors(nb::module_&);
void bind_patches(nb::module_&);
void bind_depth(nb::module_&);
void bind_grid(nb::module_&);
void bind_flow(nb::module_&);
void bind_epipolar(nb::module_&);
void bind_imu(nb::module_&);
void bind_tables(nb::module_&);
void bind_landmarks(nb::module_&);
void bind_resection(nb::module_&);
void bind_quadratic(nb::module_&);
void bind_cars(nb::module_&);
void bind_render(nb::module_&);
void bind_raster(nb::module_&);
}  // namespace vection

#define MODULE(name) NB_MODULE(name, m)  // so that the name is expanded

MODULE(VECTION_MODULE) {
  vection::bind_poses(m);
  vection::bind_lens(m);
  vection::bind_pyramid(m);
  vection::bind_corners(m);
  vection::bind_descriptors(m);
  vection::bind_patches(m);
  vection::bind_depth(m);
  vection::bind_grid(m);
  vection::bind_flow(m);
  vection::bind_epipolar(m);
  vection::bind_imu(m);
  vection::bind_tables(m);
  vection::bind_landmarks(m);
  vection::bind_resection(m);
  vection::bind_quadratic(m);
  vection::bind_cars(m);
  vection::bind_render(m);
  vection::bind_raster(m);
}
