// Summing and solving the dense systems that every window ends in.
// NumPy has no Cholesky solve, and its BLAS would wake threads that cost more than these sizes do.
#include <nanobind/stl/optional.h>

#include "arrays.hpp"

namespace vection {
namespace {

using Matrix = In<double, -1, -1>;

void scatter(InOut<double, -1, -1> H, InOut<double, -1> g, In<double, -1, -1, -1> blocks, Matrix gradients,
             In<int64_t, -1, -1> places) {
  const size_t all = g.shape(0), count = places.shape(0), size = places.shape(1);
  require(H.shape(0) == all && H.shape(1) == all && blocks.shape(0) == count && blocks.shape(1) == size &&
              blocks.shape(2) == size && gradients.shape(0) == count && gradients.shape(1) == size,
          "each cost needs a place for each of its variables");
  for (size_t i = 0; i < count * size; ++i)
    require(static_cast<size_t>(places.data()[i]) < all, "there is no such variable");
  for (size_t i = 0; i < count; ++i) {
    const int64_t* at = places.data() + i * size;
    for (size_t row = 0; row < size; ++row) {
      const double* from = blocks.data() + (i * size + row) * size;
      double* to = H.data() + at[row] * all;
      for (size_t column = 0; column < size; ++column) to[at[column]] += from[column];
      g(at[row]) += gradients(i, row);
    }
  }
}

// The matrix is symmetric, so it can be read by column.
Eigen::Map<const Eigen::MatrixXd> square(const Matrix& matrix) {
  require(matrix.shape(0) == matrix.shape(1), "the matrix must be square");
  return Eigen::Map<const Eigen::MatrixXd>(matrix.data(), matrix.shape(0), matrix.shape(0));
}

std::optional<Out<double>> cholesky(Matrix matrix) {
  const auto H = square(matrix);
  auto factor = blank<double>({matrix.shape(0), matrix.shape(0)});
  Eigen::Ref<Eigen::MatrixXd> in_place = Eigen::Map<Eigen::MatrixXd>(factor.data(), H.rows(), H.rows());
  in_place = H;
  const bool positive = Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(in_place).info() == Eigen::Success;
  return positive ? std::optional(factor) : std::nullopt;
}

Out<double> substitute(Matrix factor, Matrix sides) {
  const auto L = square(factor);
  require(sides.shape(0) == factor.shape(0), "the matrix must be as tall as its sides");
  auto solution = blank<double>({sides.shape(0), sides.shape(1)});
  std::copy_n(sides.data(), sides.size(), solution.data());
  const auto in_place = [&](auto X) {
    L.triangularView<Eigen::Lower>().solveInPlace(X);
    L.transpose().triangularView<Eigen::Upper>().solveInPlace(X);
  };
  if (sides.shape(1) == 1) {
    in_place(Eigen::Map<VecX>(solution.data(), L.rows()));
  } else {
    in_place(Eigen::Map<MatX>(solution.data(), L.rows(), sides.shape(1)));
  }
  return solution;
}

}  // namespace

void bind_quadratic(nb::module_& m) {
  m.def("scatter", scatter, nb::arg().noconvert(), nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg());
  m.def("cholesky", cholesky);
  m.def("substitute", substitute);
}

}  // namespace vection
