// What a CPU is given to play a span of a batch. `native/batches.py` says what each buffer holds.
#pragma once

#include <algorithm>
#include <vector>

#include "threefry.h"

namespace jblotto {

// A trial's rounds are played so many at a time. Arrays over (steps, rounds) have rows this long.
constexpr int chunk = 128;

template <class T>
struct Batch {
  using Sum = std::conditional_t<sizeof(T) == 8, int64_t, int32_t>;

  int nodes, longest, depth, battlefields, levels, lot_size, troops;
  int edges;  // With the one at which a walk waits at the sink.
  int first, count, length;
  int64_t trials;
  T tolerance;
  const int32_t *first_edge, *draw, *head, *cell, *entry;
  const uint32_t* keys;
  const T *chances, *exploring, *rates;  // With no exploration, that is null.
  // It is played against tables, or else for values against ranks or a scatter. The rest are null.
  const T *tables, *values, *bounds;
  const int32_t* ranks;
  Sum* paths;
  T* loss;
  int32_t *first_wild, *lots, *halves_lost;
};

// Some rounds of one trial.
struct Chunk {
  int64_t trial;
  int place, size;  // Within the span.
};

}  // namespace jblotto
