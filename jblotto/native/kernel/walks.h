// Many walks from one trial's fixed chains. They take their steps together, so their reads overlap.
#pragma once

#include "batch.h"
#include "search.h"

namespace jblotto {

template <class T>
class Walks {
  using Whole = Wide<int32_t>;

  const Batch<T>& batch;
  const int fields = batch.battlefields, levels = batch.levels, extra = batch.explores ? 2 : 0;

 public:
  // By step and round: the places that the walks took, and on a Blotto graph the lots they sent.
  std::vector<int32_t> taken = std::vector<int32_t>(batch.longest * chunk),
                       lots = std::vector<int32_t>(fields * chunk);
  int steps;  // Of the chunk's longest walk.

  explicit Walks(const Batch<T>& given) : batch(given) {}

  void walk(const Chunk rounds) {
    const T gamma = batch.rates[3 * rounds.trial];
    const int32_t own = rounds.trial * batch.places(), shared = batch.trials * batch.places();
    for (int at = 0; at < rounds.size; at += Pairs::count) {
      Pairs& key = keys[at / Pairs::count];
      key = keys_of_rounds(batch.keys + 4 * rounds.trial, batch.first + rounds.place + at);
      T coins[Pairs::count];
      if (extra) store_draws(blocks_of(key, Words{}, Words{}), coins);
      for (int i = 0; i < Pairs::count; i++)
        start[at + i] = extra && coins[i] <= gamma ? shared : own;
    }
    fields ? walk_on_blotto(rounds.size) : walk_on_any_graph(rounds.size);
  }

 private:
  std::vector<T> draws = std::vector<T>(std::max(fields, 1) * chunk);
  Pairs keys[chunk / Pairs::count];
  int32_t start[chunk] = {};  // Of the chain that each walk follows.
  int32_t last[chunk] = {};

  // All walks take the same draw in a step, and the last step has no choice.
  void walk_on_blotto(const int size) {
    for (int at = 0; at < size; at += Pairs::count) {
      with_blocks(keys[at / Pairs::count], extra, fields - 1, [&](int step, const Pairs& blocks) {
        store_draws(blocks, &draws[step * chunk + at]);
      });
    }
    Whole used[chunk / word_count] = {};
    for (steps = 0; steps < fields; steps++) {
      int32_t* const place = &taken[steps * chunk];
      const bool is_last = steps == fields - 1;
      const auto row_of = [&](int at) { return (steps * levels + used[at / word_count]) * levels; };
      for (int at = 0; at < size; at += word_count) {
        wide(last + at) = wide(start + at) + row_of(at) + (levels - 1);
        wide(place + at) =
            wide(last + at) - (is_last ? Whole{} : (levels - 1) - used[at / word_count]);
      }
      if (!is_last) search(batch.shares, &draws[steps * chunk], place, last, size, levels);
      for (int at = 0; at < size; at += word_count) {
        wide(place + at) -= wide(start + at);
        const Whole after = wide(place + at) - row_of(at);
        wide(&lots[steps * chunk + at]) = after - used[at / word_count],
                                   used[at / word_count] = after;
      }
    }
  }

  // A walk leaves each node by that node's own draw.
  void walk_on_any_graph(const int size) {
    int32_t node[chunk] = {};
    for (steps = 0; std::count(node, node + size, batch.nodes - 1) < size && steps < batch.longest;
         steps++) {
      for (int at = 0; at < size; at += Pairs::count) {
        uint32_t counters[Pairs::count];
        for (int i = 0; i < Pairs::count; i++) counters[i] = extra + batch.draw[node[at + i]];
        const Pairs& key = keys[at / Pairs::count];
        store_draws(blocks_of(key, wide(counters), wide(counters + word_count)), &draws[at]);
      }
      int32_t* const edge = &taken[steps * chunk];
      for (int i = 0; i < size; i++) {
        edge[i] = start[i] + batch.first_edge[node[i]];
        last[i] = start[i] + batch.first_edge[node[i] + 1] - 1;
      }
      search(batch.shares, draws.data(), edge, last, size, 1 << batch.depth);
      for (int i = 0; i < size; i++) edge[i] -= start[i], node[i] = batch.head[edge[i]];
    }
  }
};

}  // namespace jblotto
