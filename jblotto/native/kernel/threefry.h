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

// Keys, or blocks of the cipher, for two vectors of rounds.
struct Pairs {
  static constexpr int count = 2 * word_count;
  Words left[2], right[2];
};

// Enciphers (0, counter) by Threefry-2x32 with 20 rounds (Salmon et al., 2011). Each step waits for
// the last, so several sets of counters go through together.
template <int Sets>
__attribute__((always_inline)) inline void threefry(const Pairs& key,
                                                    const Words (&counters)[2 * Sets],
                                                    Pairs* blocks) {
  constexpr int rotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const Words words[2][3] = {{key.left[0], key.right[0], key.left[0] ^ key.right[0] ^ 0x1BD11BDA},
                             {key.left[1], key.right[1], key.left[1] ^ key.right[1] ^ 0x1BD11BDA}};
  Words a[2 * Sets], b[2 * Sets];
#define EACH_VECTOR _Pragma("GCC unroll 8") for (int i = 0; i < 2 * Sets; i++)
  EACH_VECTOR a[i] = words[i % 2][0], b[i] = counters[i] + words[i % 2][1];
#pragma GCC unroll 5
  for (int group = 1; group <= 5; group++) {
#pragma GCC unroll 4
    for (const int turn : rotations[(group - 1) % 2]) {
      EACH_VECTOR a[i] += b[i], b[i] = (b[i] << turn | b[i] >> (32 - turn)) ^ a[i];
    }
    EACH_VECTOR a[i] += words[i % 2][group % 3], b[i] += words[i % 2][(group + 1) % 3] + group;
  }
  EACH_VECTOR blocks[i / 2].left[i % 2] = a[i], blocks[i / 2].right[i % 2] = b[i];
}

// Calls use(k, blocks) with the blocks of the counter first + k, for each k below `count`.
template <class Use>
inline void with_blocks(const Pairs& key, uint32_t first, int count, Use use) {
  for (int k = 0; k < count; k += 3) {
    const Words at = Words{} + (first + k);
    Pairs blocks[3];
    threefry<3>(key, {at, at, at + 1, at + 1, at + 2, at + 2}, blocks);
#pragma GCC unroll 3
    for (int set = 0; set < 3; set++) {
      if (k + set < count) use(k + set, blocks[set]);
    }
  }
}

// The blocks of a counter for each key.
inline Pairs blocks_of(const Pairs& key, Words first_counters, Words second_counters) {
  Pairs blocks;
  threefry<1>(key, {first_counters, second_counters}, &blocks);
  return blocks;
}

// The numbers from `first` on.
inline Words counting_from(uint32_t first) {
  constexpr uint32_t places[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return *reinterpret_cast<const Words*>(places) + first;
}

// `fold_in` of one key with the numbers from `first` on.
inline Pairs keys_of_rounds(const uint32_t* key, uint32_t first) {
  const Words left = Words{} + key[0], right = Words{} + key[1];
  return blocks_of({{left, left}, {right, right}}, counting_from(first),
                   counting_from(first + word_count));
}

// Stores the draws in (0, 1] that blocks of the cipher stand for.
template <class T>
inline void store_draws(const Pairs& blocks, T* draws) {
#pragma GCC unroll 2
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
