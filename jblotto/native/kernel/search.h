// Find the first of a few rising numbers that is not below a given one, by one comparison of
// vectors.
#pragma once

#ifdef __AVX__
#include <immintrin.h>
#endif

#include "solo.h"

namespace jblotto {

// Returns a bit for each number of a vector, which is set unless that is below x.
template <class T>
inline uint32_t bits_not_below(const T* numbers, T x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 8) {
    return _mm512_cmp_pd_mask(_mm512_loadu_pd(numbers), _mm512_set1_pd(x), _CMP_NLT_UQ);
  } else {
    return _mm512_cmp_ps_mask(_mm512_loadu_ps(numbers), _mm512_set1_ps(x), _CMP_NLT_UQ);
  }
#elif defined(__AVX__)
  if constexpr (sizeof(T) == 8) {
    return _mm256_movemask_pd(
        _mm256_cmp_pd(_mm256_loadu_pd(numbers), _mm256_set1_pd(x), _CMP_NLT_UQ));
  } else {
    return _mm256_movemask_ps(
        _mm256_cmp_ps(_mm256_loadu_ps(numbers), _mm256_set1_ps(x), _CMP_NLT_UQ));
  }
#else
  uint32_t bits = 0;
  for (size_t i = 0; i < vector_bytes / sizeof(T); i++) bits |= uint32_t{!(numbers[i] < x)} << i;
  return bits;
#endif
}

// Such a number must lie within so many vectors. What follows it may be anything.
template <int Vectors, class T>
inline int first_not_below(const T* numbers, T x) {
  constexpr int width = vector_bytes / sizeof(T);
  uint32_t bits = bits_not_below(numbers, x);
  if constexpr (Vectors == 2) bits |= bits_not_below(numbers + width, x) << width;
  return __builtin_ctz(bits);
}

}  // namespace jblotto
