// Many searches at once, each among a few rising numbers that are not negative.
#pragma once

#include <algorithm>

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

// Numbers that are not negative are in the order of their bits, which are quicker to compare.
template <class T>
inline auto bits_of(T number) {
  std::conditional_t<sizeof(T) == 8, uint64_t, uint32_t> bits;
  memcpy(&bits, &number, sizeof bits);
  return bits;
}

// A search may read so many numbers past its last place, whatever they are.
template <class T>
constexpr int search_overrun = 2 * vector_bytes / sizeof(T);

// Moves each place on to the first number that is not below its target. That comes no later than
// its last place, and is among the next `most`. Bisection leaves at most two vectors to compare.
template <class T>
inline void search(const T* numbers, const T* targets, int32_t* __restrict places,
                   const int32_t* last, const int count, const int most) {
  constexpr int width = vector_bytes / sizeof(T);
  int half = width;
  while (2 * half < most) half *= 2;
  for (; half > width; half /= 2) {
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) {
      const T number = numbers[std::min(places[i] + half - 1, last[i])];
      places[i] += half & -(bits_of(number) < bits_of(targets[i]));
    }
  }
  const auto compare = [&](auto takes_two) {
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) {
      uint32_t bits = bits_not_below(numbers + places[i], targets[i]);
      if (takes_two) bits |= bits_not_below(numbers + places[i] + width, targets[i]) << width;
      places[i] += __builtin_ctz(bits);
    }
  };
  most > width ? compare(std::true_type{}) : compare(std::false_type{});
}

}  // namespace jblotto
