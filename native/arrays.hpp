// How kernels take and return NumPy arrays. nanobind checks types and fixed sizes; `require` checks the rest.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>

#include <Eigen/Dense>
#include <algorithm>
#include <initializer_list>
#include <span>
#include <stdexcept>

namespace vection {

namespace nb = nanobind;

template <typename T, nb::ssize_t... Shape>
using In = nb::ndarray<const T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;
template <typename T, nb::ssize_t... Shape>
using InOut = nb::ndarray<T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;  // bind it with `noconvert`
template <typename T>
using Out = nb::ndarray<nb::numpy, T>;

template <int Rows, int Cols = Rows>
using Mat = Eigen::Matrix<double, Rows, Cols, (Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor)>;
template <int Rows>
using Vec = Mat<Rows, 1>;
using MatX = Mat<Eigen::Dynamic>;
using VecX = Vec<Eigen::Dynamic>;

inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

// An array that the kernel must fill.
template <typename T>
Out<T> blank(std::span<const size_t> shape) {
  size_t size = 1;
  for (size_t extent : shape) size *= extent;
  T* data = new T[size];
  return Out<T>(data, shape.size(), shape.data(),
                nb::capsule(data, [](void* p) noexcept { delete[] static_cast<T*>(p); }));
}

template <typename T>
Out<T> blank(std::initializer_list<size_t> shape) {
  return blank<T>(std::span(shape));
}

template <typename T>
Out<T> zeros(std::initializer_list<size_t> shape) {
  Out<T> array = blank<T>(shape);
  std::fill_n(array.data(), array.size(), T());
  return array;
}

// The i-th Rows x Cols item of an array.
template <int Rows, int Cols = 1>
Eigen::Map<const Mat<Rows, Cols>> item(const double* data, size_t i = 0) {
  return Eigen::Map<const Mat<Rows, Cols>>(data + i * Rows * Cols);
}

template <int Rows, int Cols = 1>
Eigen::Map<Mat<Rows, Cols>> item(double* data, size_t i = 0) {
  return Eigen::Map<Mat<Rows, Cols>>(data + i * Rows * Cols);
}

}  // namespace vection
