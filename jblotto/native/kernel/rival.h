// One opponent under Blotto's usual rules, whose troops are held as ranks among the learner's
// levels. Against the rank r, j lots lose r - 2j halves of the battlefield, from 0 up to 2.
#pragma once

#include "batch.h"

namespace jblotto {

constexpr int most_scattered_troops = 256;

template <class T>
class Rival {
  using Whole = Wide<int32_t>;

  const Batch<T>& batch;
  const int fields = batch.values ? batch.battlefields : 0, bins = 2 * batch.levels + 1;
  std::vector<int32_t> ranks, seen;  // By battlefield, and then by round or by rank.
  // For a scatter: each battlefield's bound on a draw, and the rank of each number of troops.
  std::vector<int32_t> limits, rank_of;

  void scatter(const Chunk rounds) {
    Words bits[2 * most_scattered_troops];
    for (int at = 0; at < rounds.size; at += Pairs::count) {
      const Pairs key =
          keys_of_rounds(batch.keys + 4 * rounds.trial + 2, batch.first + rounds.place + at);
      with_blocks(key, 0, batch.troops, [&](int troop, const Pairs& blocks) {
        bits[2 * troop] = (blocks.left[0] ^ blocks.right[0]) >> 9;
        bits[2 * troop + 1] = (blocks.left[1] ^ blocks.right[1]) >> 9;
      });
      Whole before[2] = {};
      for (int field = 0; field < fields; field++) {
        Whole below[2] = {};
        for (int troop = 0; troop < batch.troops; troop++) {
          below[0] -= (Whole)bits[2 * troop] < limits[field];
          below[1] -= (Whole)bits[2 * troop + 1] < limits[field];
        }
        for (int half = 0; half < 2; half++) {
          store_ranks(below[half] - before[half], &ranks[field * chunk + at + half * word_count]);
          before[half] = below[half];
        }
      }
    }
  }

  void store_ranks(Whole troops, int32_t* to) const {
    const Whole rank = 2 * troops + 1, most = Whole{} + (bins - 1);
    wide(to) = rank < most ? rank : most;
    for (int i = 0; batch.lot_size > 1 && i < word_count; i++) to[i] = rank_of[troops[i]];
  }

 public:
  explicit Rival(const Batch<T>& given)
      : batch(given), ranks(fields * chunk), seen(fields * bins), limits(fields, 1 << 23) {
    if (!batch.bounds) return;
    for (int field = 0; field < fields - 1; field++) {  // A draw is a whole number over 2^23.
      limits[field] = std::ceil(std::fmin(batch.bounds[field], T(1)) * T(0x1p23));
    }
    for (int sent = 0; sent <= batch.troops; sent++) {
      const int rank = 2 * (sent / batch.lot_size) + 1 + (sent % batch.lot_size > 0);
      rank_of.push_back(std::min(rank, bins - 1));
    }
  }

  // Sends the troops of some rounds, and finds what the learner's lots lose against them.
  void meet(const Chunk rounds, int32_t* lots, T* losses) {
    const int size = rounds.size, count = fields, row = bins;
    if (batch.bounds) scatter(rounds);
    for (int field = 0; batch.ranks && field < count; field++) {
      const int32_t* const given =
          batch.ranks + (rounds.trial * count + field) * batch.length + rounds.place;
      for (int i = 0; i < size; i++) ranks[field * chunk + i] = std::clamp(given[i], 0, row - 1);
    }
    for (int at = 0; at < size; at += word_count) {
      Wide<T> loss = {};
      for (int field = 0; field < count; field++) {
        const Whole ahead = wide(&ranks[field * chunk + at]) - 2 * wide(lots + field * chunk + at);
        const auto halves = __builtin_convertvector(-(ahead > 0) - (ahead > 1), Wide<T>);
        loss += batch.values[field * batch.trials + rounds.trial] / 2 * halves;
      }
      wide(losses + at) = loss;
    }
    // With the battlefields innermost, no count waits for the last one of the same rank.
    int32_t* const counts = seen.data();
    const int32_t* const rank = ranks.data();
    for (int i = 0; i < size; i++) {
#pragma GCC unroll 4
      for (int field = 0; field < count; field++) counts[field * row + rank[field * chunk + i]]++;
    }
  }

  // Reports the halves that each entry of the table has lost in a trial, and forgets them.
  void report(int64_t trial) {
    for (int field = 0; field < fields; field++) {
      int32_t above = 0;
      for (int level = batch.levels - 1; level >= 0; level--) {
        const int32_t beaten = above + seen[field * bins + 2 * level + 2];
        above = beaten + seen[field * bins + 2 * level + 1];
        batch.halves_lost[(field * batch.levels + level) * batch.trials + trial] = above + beaten;
      }
    }
    std::fill(seen.begin(), seen.end(), 0);
  }
};

}  // namespace jblotto
