#include "so3.hpp"

namespace vection {

void bind_so3(nb::module_& m) {
  m.def("so3_exp", [](In<double, -1, 3> turns) {
    auto rotations = zeros<double>({turns.shape(0), 3, 3});
    for (size_t i = 0; i < turns.shape(0); ++i) item<3, 3>(rotations.data(), i) = so3_exp(item<3>(turns.data(), i));
    return rotations;
  });
  m.def("so3_log", [](In<double, -1, 3, 3> rotations) {
    auto turns = zeros<double>({rotations.shape(0), 3});
    for (size_t i = 0; i < turns.shape(0); ++i) item<3>(turns.data(), i) = so3_log(item<3, 3>(rotations.data(), i));
    return turns;
  });
  m.def("invert", [](In<double, -1, 4, 4> poses) {
    auto inverses = zeros<double>({poses.shape(0), 4, 4});
    for (size_t i = 0; i < poses.shape(0); ++i) {
      const auto T = item<4, 4>(poses.data(), i);
      const Mat<3> back = T.topLeftCorner<3, 3>().transpose();
      item<4, 4>(inverses.data(), i) << back, -back * T.topRightCorner<3, 1>(), 0, 0, 0, 1;
    }
    return inverses;
  });
}

}  // namespace vection
