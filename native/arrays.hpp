// How kernels take and return NumPy arrays. nanobind checks types and fixed sizes; `require` checks the rest.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>

#include <Eigen/Dense>
#include <initializer_list>
#include <stdexcept>

// Compiles a hot loop twice; the loader picks the AVX2 copy where the processor has it.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define HOT __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#else
#define HOT
#endif

namespace vection {

namespace nb = nanobind;

template <typename T, nb::ssize_t... Shape>
using In = nb::ndarray<const T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;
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

template <typename T>
Out<T> zeros(std::initializer_list<size_t> shape) {
  size_t size = 1;
  for (size_t extent : shape) size *= extent;
  T* data = new T[size]();
  return Out<T>(data, shape, nb::capsule(data, [](void* p) noexcept { delete[] static_cast<T*>(p); }));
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
