// What a CPU is given to play a span of a batch. `native/batches.py` says what each buffer holds.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "threefry.h"

namespace jblotto {

// A trial's rounds are played so many at a time. Arrays over (steps, rounds) have rows this long.
constexpr int chunk = 128;

// An edge has a *place* in a chain's shares. On a Blotto graph that is its cell in the dense
// (battlefield, lots before, lots after) blocks, so that a step of a walk is arithmetic on whole
// vectors. On any other graph it is the edge's number.
struct Exits {
  int nodes, edges, cells, entries, longest, depth, battlefields, levels, lot_size;
  const int32_t *first_edge, *draw, *head, *cell, *entry;

  int places() const { return battlefields ? cells : edges; }
  int sink_edge() const { return edges - 1; }  // A walk that has ended waits on it.

  // Finds each edge's chance with those before it, as a share of all that leave its tail.
  template <class T>
  void find_shares(const T* chances, int64_t stride, T* shares) const {
    std::fill_n(shares, places(), 1);
    for (int v = 0; v < nodes - 1; v++) {
      const int first = first_edge[v], degree = first_edge[v + 1] - first;
      T *const own = shares + (battlefields ? cell[first] : first), total = 0;
      if (battlefields) std::fill(own - cell[first] % levels, own, 0);
      for (int k = 0; k < degree; k++)
        own[k] = total += std::abs(chances[cell[first + k] * stride]);
      // The last share is then at least 1, or NaN. No draw is above either, so no search passes it.
      const T per_total = (1 + std::numeric_limits<T>::epsilon()) / total;
      for (int k = 0; k < degree; k++) own[k] *= per_total;
    }
  }
};

template <class T>
struct Batch : Exits {
  using Sum = std::conditional_t<sizeof(T) == 8, int64_t, int32_t>;

  int explores, troops, length, first, count;
  int64_t trials;
  T tolerance;
  const uint32_t* keys;
  const T *shares, *rates;  // The exploration's shares follow those of the trials.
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
