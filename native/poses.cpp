// SO(3) and SE(3) on one item or a stack. They are called so often that reshaping in Python would cost more than they
// do.
#include <vector>

#include "so3.hpp"

namespace vection {
namespace {

using Stack = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

// The shape of a stack of Rows x Cols items, without the items' own axes.
template <int Rows, int Cols>
std::vector<size_t> stacking(const Stack& array) {
  const size_t own = Cols == 1 ? 1 : 2, outer = array.ndim() - own;
  require(array.ndim() >= own && array.shape(outer) == Rows && (Cols == 1 || array.shape(outer + 1) == Cols),
          "an item has the wrong shape");
  return {array.shape_ptr(), array.shape_ptr() + outer};
}

template <int Rows, int Cols, typename Make>
Out<double> stack(std::vector<size_t> shape, Make make) {
  shape.push_back(Rows);
  if (Cols > 1) shape.push_back(Cols);
  auto out = blank<double>(std::span<const size_t>(shape));
  for (size_t i = 0; i < out.size() / (Rows * Cols); ++i) item<Rows, Cols>(out.data(), i) = make(i);
  return out;
}

template <int Rows, int Cols, int InRows, int InCols>
auto stacked(Mat<Rows, Cols> (*function)(const Mat<InRows, InCols>&)) {
  return [=](Stack in) {
    return stack<Rows, Cols>(stacking<InRows, InCols>(in),
                             [&](size_t i) { return function(item<InRows, InCols>(in.data(), i)); });
  };
}

// One item goes with each of a stack.
template <int Rows, int Cols, int ARows, int ACols, int BRows, int BCols>
auto stacked(Mat<Rows, Cols> (*function)(const Mat<ARows, ACols>&, const Mat<BRows, BCols>&)) {
  return [=](Stack a, Stack b) {
    const auto of_a = stacking<ARows, ACols>(a), of_b = stacking<BRows, BCols>(b);
    const bool one_a = a.size() == ARows * ACols, one_b = b.size() == BRows * BCols;
    require(one_a || one_b || of_a == of_b, "the stacks must have one shape");
    return stack<Rows, Cols>(one_a && (!one_b || of_b.size() > of_a.size()) ? of_b : of_a, [&](size_t i) {
      return function(item<ARows, ACols>(a.data(), one_a ? 0 : i), item<BRows, BCols>(b.data(), one_b ? 0 : i));
    });
  };
}

Mat<4> pose(const Mat<3>& rotation, const Vec<3>& position) {
  return (Mat<4>() << rotation, position, 0, 0, 0, 1).finished();
}

Mat<4> invert(const Mat<4>& T) {
  const Mat<3> back = T.topLeftCorner<3, 3>().transpose();
  return pose(back, -back * T.topRightCorner<3, 1>());
}

Mat<4> orthonormalise(const Mat<4>& T) {
  return pose(so3_exp(so3_log(T.topLeftCorner<3, 3>())), T.topRightCorner<3, 1>());
}

Vec<6> local_coordinates(const Mat<4>& to, const Mat<4>& from) {
  const Vec<3> turn = so3_log(to.topLeftCorner<3, 3>() * from.topLeftCorner<3, 3>().transpose());
  return (Vec<6>() << turn, (to - from).topRightCorner<3, 1>()).finished();
}

}  // namespace

void bind_poses(nb::module_& m) {
  m.def("skew", stacked(skew));
  m.def("so3_exp", stacked(so3_exp));
  m.def("so3_log", stacked(so3_log));
  m.def("invert", stacked(invert));
  m.def("orthonormalise", stacked(orthonormalise));
  m.def("retract", stacked(retract));
  m.def("local_coordinates", stacked(local_coordinates));
}

}  // namespace vection
