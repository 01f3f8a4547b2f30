// Many walks from one trial's fixed chains. They take their steps together, so their reads overlap.
#pragma once

#include "batch.h"
#include "search.h"

namespace jblotto {

template <class T>
class Walks {
  static constexpr int width = vector_bytes / sizeof(T);

  const Batch<T>& batch;
  std::vector<T> running;  // The trial's running sums of chances, and then the exploration's.
  std::vector<T> draws;
  Pairs keys[chunk / Pairs::count];
  T coins[chunk] = {};
  const T* chain[chunk];
  int32_t node[chunk] = {};

  void find_running_sums(const T* chances, int64_t stride, T* sums) const {
    for (int v = 0, e = 0; v < batch.nodes - 1; v++) {
      T total = 0;
      for (const int end = batch.first_edge[v + 1]; e < end; e++) {
        sums[e] = total += std::abs(chances[batch.cell[e] * stride]);
      }
    }
  }

  // Numbers that are not negative are in the order of their bits, which are quicker to compare.
  static auto bits_of(T number) {
    std::make_unsigned_t<typename Batch<T>::Sum> bits;
    memcpy(&bits, &number, sizeof bits);
    return bits;
  }

  // Takes each walk along the first edge whose running sum reaches its draw's share of the total.
  // The last edge always does, so no search passes it.
  template <int Vectors, bool Bisects>
  void leave(T* __restrict draw, int32_t* __restrict edge, const int size) {
    const int32_t *const first_edge = batch.first_edge, *const head = batch.head;
    if constexpr (Bisects) {
      int32_t last[chunk];
      for (int i = 0; i < size; i++) {
        edge[i] = first_edge[node[i]], last[i] = first_edge[node[i] + 1] - 1;
        draw[i] *= chain[i][last[i]];
      }
      for (int half = 1 << (batch.depth - 1); half >= Vectors * width; half /= 2) {
        for (int i = 0; i < size; i++) {
          const T sum = chain[i][std::min(edge[i] + half - 1, last[i])];
          edge[i] += half & -(bits_of(sum) < bits_of(draw[i]));
        }
      }
    }
    for (int i = 0; i < size; i++) {
      const int first = Bisects ? edge[i] : first_edge[node[i]];
      const T needed = Bisects ? draw[i] : draw[i] * chain[i][first_edge[node[i] + 1] - 1];
      edge[i] = first + first_not_below<Vectors>(chain[i] + first, needed);
      node[i] = head[edge[i]];
    }
  }

  // On a general graph, a walk leaves each node by that node's own draw.
  void draw_for_the_nodes(int extra, const int size) {
    for (int at = 0; at < size; at += Pairs::count) {
      uint32_t counters[Pairs::count];
      for (int i = 0; i < Pairs::count; i++) counters[i] = extra + batch.draw[node[at + i]];
      const Pairs& key = keys[at / Pairs::count];
      store_draws(blocks_of(key, wide(counters), wide(counters + word_count)), &draws[at]);
    }
  }

 public:
  std::vector<int32_t> taken;  // The edges, by step and round.
  int steps;                   // Of the chunk's longest walk.

  explicit Walks(const Batch<T>& given)
      : batch(given),
        running(2 * batch.edges + 2 * width, 1),
        draws(std::max(batch.battlefields, 1) * chunk),
        taken(batch.longest * chunk) {
    if (batch.exploring) find_running_sums(batch.exploring, 1, &running[batch.edges]);
  }

  void begin(int64_t trial) {
    find_running_sums(batch.chances + trial, batch.trials, running.data());
  }

  void walk(const Chunk rounds) {
    const int extra = batch.exploring ? 2 : 0, fields = batch.battlefields, size = rounds.size;
    // On a Blotto graph all walks take the same draw in a step, and the last step has no choice.
    for (int at = 0; at < size; at += Pairs::count) {
      Pairs& key = keys[at / Pairs::count];
      key = keys_of_rounds(batch.keys + 4 * rounds.trial, batch.first + rounds.place + at);
      if (extra) store_draws(blocks_of(key, Words{}, Words{}), coins + at);
      with_blocks(key, extra, fields - 1, [&](int step, const Pairs& blocks) {
        store_draws(blocks, &draws[step * chunk + at]);
      });
    }
    const T gamma = extra ? batch.rates[3 * rounds.trial] : -1;
    for (int i = 0; i < size; i++) {
      chain[i] = running.data() + (coins[i] <= gamma) * batch.edges, node[i] = 0;
    }

    for (steps = 0; steps < batch.longest; steps++) {
      if (!fields && std::count(node, node + size, batch.nodes - 1) == size) break;
      if (!fields) draw_for_the_nodes(extra, size);
      int32_t* const edge = &taken[steps * chunk];
      T* const draw = &draws[fields ? steps * chunk : 0];
      if (steps == fields - 1) {
        for (int i = 0; i < size; i++) edge[i] = batch.first_edge[node[i]];
      } else if (1 << batch.depth <= width) {
        leave<1, false>(draw, edge, size);
      } else if (1 << batch.depth <= 2 * width) {
        leave<2, false>(draw, edge, size);
      } else {
        leave<2, true>(draw, edge, size);
      }
    }
  }
};

}  // namespace jblotto
