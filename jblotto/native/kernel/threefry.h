// JAX's random numbers, bit for bit, for a vector of keys. `paths/draws.py` has the same in JAX.
#pragma once

#include "solo.h"

namespace jblotto {

constexpr int word_count = vector_bytes / 4;
template <class T>
using Wide = typename Vector<T, word_count>::Type;
using Words = Wide<uint32_t>;

template <class T>
inline Wide<T>& wide(T* first) {
  return *reinterpret_cast<Wide<T>*>(first);
}

// A key, or a block of the cipher. With two vectors of each word, one works while the other waits.
struct Pairs {
  static constexpr int count = 2 * word_count;
  Words left[2], right[2];
};

// Enciphers (0, counter) by Threefry-2x32 with 20 rounds (Salmon et al., 2011).
inline Pairs threefry(const Pairs& key, Words first_counters, Words second_counters) {
  constexpr int rotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const Words words[2][3] = {{key.left[0], key.right[0], key.left[0] ^ key.right[0] ^ 0x1BD11BDA},
                             {key.left[1], key.right[1], key.left[1] ^ key.right[1] ^ 0x1BD11BDA}};
  Words a = words[0][0], b = first_counters + words[0][1];
  Words c = words[1][0], d = second_counters + words[1][1];
#pragma GCC unroll 5
  for (int group = 1; group <= 5; group++) {
#pragma GCC unroll 4
    for (const int turn : rotations[(group - 1) % 2]) {
      a += b, b = (b << turn | b >> (32 - turn)) ^ a;
      c += d, d = (d << turn | d >> (32 - turn)) ^ c;
    }
    a += words[0][group % 3], b += words[0][(group + 1) % 3] + group;
    c += words[1][group % 3], d += words[1][(group + 1) % 3] + group;
  }
  return {{a, c}, {b, d}};
}
inline Pairs threefry(const Pairs& key, uint32_t counter) {
  return threefry(key, Words{} + counter, Words{} + counter);
}

// `fold_in` of one key with the numbers from `first` on.
inline Pairs keys_of_rounds(const uint32_t* key, uint32_t first) {
  Words numbers;
  for (int i = 0; i < word_count; i++) numbers[i] = i;
  const Words left = Words{} + key[0], right = Words{} + key[1];
  return threefry({{left, left}, {right, right}}, numbers + first, numbers + (first + word_count));
}

// Stores the draws in (0, 1] that blocks of the cipher stand for.
template <class T>
inline void store_draws(const Pairs& blocks, T* draws) {
  for (int half = 0; half < 2; half++) {
    const Words left = blocks.left[half], right = blocks.right[half];
    // The leading bits become the fraction of a number in [1, 2).
    if constexpr (sizeof(T) == 4) {
      wide(draws + half * word_count) = 2 - (Wide<T>)((left ^ right) >> 9 | 0x3F800000);
    } else {
      const auto high = __builtin_convertvector(left >> 12 | 0x3FF00000, Wide<uint64_t>);
      const auto low = __builtin_convertvector(left << 20 | right >> 12, Wide<uint64_t>);
      wide(draws + half * word_count) = 2 - (Wide<T>)(high << 32 | low);
    }
  }
}

}  // namespace jblotto
