// Several numbers at a time, as vectors of GCC and Clang. Only this file knows which instructions there are.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace vection {

#ifdef __AVX2__
constexpr size_t LANES = 4;
#else
constexpr size_t LANES = 2;
#endif

using Doubles = double __attribute__((vector_size(8 * LANES)));
using Flags = decltype(Doubles{} < Doubles{});
using Floats = float __attribute__((vector_size(32)));  // eight on every processor: a row of a patch
using Ints = int32_t __attribute__((vector_size(32)));

template <typename Vector, typename T>
Vector load(const T* from) {
  Vector vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

template <typename Vector, typename T>
void store(const Vector& vector, T* to) {
  std::memcpy(to, &vector, sizeof vector);
}

inline Doubles in_all_lanes(double value) { return value - Doubles{}; }
inline Floats to_floats(const Ints& v) { return __builtin_convertvector(v, Floats); }

#ifdef __AVX2__

inline bool any(const Flags& flags) { return _mm256_movemask_pd(Doubles(flags)); }
inline double sum(const Doubles& v) { return (v[0] + v[2]) + (v[1] + v[3]); }

inline float sum(const Floats& v) {
  const __m128 four = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1), two = four + _mm_movehl_ps(four, four);
  return two[0] + two[1];
}

// Each lane's own item `k`.
inline Doubles across(const double* const* from, size_t k) {
  return Doubles{from[0][k], from[1][k], from[2][k], from[3][k]};
}
inline Doubles across(const float* const* from, size_t k) {
  return _mm256_cvtps_pd(_mm_setr_ps(from[0][k], from[1][k], from[2][k], from[3][k]));
}

inline Floats widen(const uint8_t* bytes) {
  return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load<int64_t>(bytes))));
}

inline Floats four_of_each(const float* first, const float* second) {
  return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(first)), _mm_loadu_ps(second), 1);
}

// The four bytes at each offset.
inline Ints gather(const uint8_t* bytes, const Ints& offsets) {
  return Ints(_mm256_i32gather_epi32(reinterpret_cast<const int*>(bytes), __m256i(offsets), 1));
}

// Between 0 and `most`; NaN gives 0.
inline Floats clamp(const Floats& v, float most) {
  return _mm256_min_ps(_mm256_max_ps(v, Floats{}), _mm256_set1_ps(most));
}

#else

inline bool any(const Flags& flags) { return flags[0] | flags[1]; }
inline double sum(const Doubles& v) { return v[0] + v[1]; }
inline float sum(const Floats& v) { return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])); }

template <typename T>
Doubles across(const T* const* from, size_t k) {
  return Doubles{from[0][k], from[1][k]};
}

inline Floats widen(const uint8_t* b) { return to_floats(Ints{b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7]}); }
inline Floats four_of_each(const float* a, const float* b) {
  return Floats{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};
}

inline Ints gather(const uint8_t* bytes, const Ints& offsets) {
  const auto at = [&](int lane) { return load<int32_t>(bytes + offsets[lane]); };
  return Ints{at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)};
}

inline Floats clamp(const Floats& v, float most) {
  float each[8];
  store(v, each);
  for (float& value : each) value = value > 0 ? value : 0, value = value < most ? value : most;
  return load<Floats>(each);
}

#endif

}  // namespace vection
