// The rounds of a batch on a CPU, which `paths/walks.py` defines. They do not depend on each other,
// so a trial's rounds fill the vectors, a chunk at a time, and the reads of many walks overlap.
#pragma once

#include <algorithm>
#include <vector>

#include "threefry.h"

namespace jblotto {

// A span of a batch. `native/batches.py` says what each buffer holds.
template <class T>
struct Batch {
  using Sum = std::conditional_t<sizeof(T) == 8, int64_t, int32_t>;
  static constexpr int most_troops = 256;  // Of an opponent who is drawn here.

  int nodes, longest, battlefields, levels, lot_size, troops;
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

template <class T>
class Rounds {
  using Sum = typename Batch<T>::Sum;
  // Numbers that are not negative are in the order of their bits, which are quicker to compare.
  using Bits = std::make_unsigned_t<Sum>;
  using Whole = Wide<int32_t>;
  static constexpr int chunk = 128;

  const Batch<T> batch;
  const int bins = 2 * batch.levels + 1;
  std::vector<T> running;  // A trial's running shares, and then the exploration's.
  std::vector<Bits> sums;  // Unsigned, so that a loss far out of its range is only a fault.
  std::vector<int32_t> taken, ranks, seen, limits, rank_of;

  int64_t trial;
  int size, steps;  // The chunk's rounds, and the edges of its longest walk.
  Pairs keys[chunk / Pairs::count];
  alignas(64) T losses[chunk];

  void find_running_shares(const T* chances, int64_t stride, T* shares) const {
    for (int v = 0; v < batch.nodes - 1; v++) {
      const int first = batch.first_edge[v], end = batch.first_edge[v + 1];
      T total = 0;
      for (int e = first; e < end; e++) shares[e] = total += chances[batch.cell[e] * stride];
      // The last share is exactly 1, or else NaN. No draw is above either, so no search passes it.
      for (int e = first; e < end; e++) shares[e] /= total;
    }
  }

  void scatter(int done) {
    Words draws[2 * Batch<T>::most_troops];
    for (int at = 0; at < size; at += Pairs::count) {
      const Pairs key = keys_of_rounds(batch.keys + 4 * trial + 2, batch.first + done + at);
      for (int troop = 0; troop < batch.troops; troop++) {
        const Pairs block = threefry(key, troop);
        draws[2 * troop] = (block.left[0] ^ block.right[0]) >> 9;
        draws[2 * troop + 1] = (block.left[1] ^ block.right[1]) >> 9;
      }
      Whole before[2] = {};
      for (int field = 0; field < batch.battlefields; field++) {
        Whole below[2] = {};
        for (int troop = 0; troop < batch.troops; troop++) {
          below[0] -= (Whole)draws[2 * troop] < limits[field];
          below[1] -= (Whole)draws[2 * troop + 1] < limits[field];
        }
        for (int half = 0; half < 2; half++) {
          const Whole rank = 2 * (below[half] - before[half]) + 1, most = Whole{} + (bins - 1);
          wide(&ranks[field * chunk + at + half * word_count]) = batch.lot_size > 1 ? rank
                                                                 : rank < most      ? rank
                                                                                    : most;
          before[half] = below[half];
        }
      }
    }
    if (batch.lot_size == 1) return;
    for (int field = 0; field < batch.battlefields; field++) {
      for (int i = field * chunk; i < field * chunk + size; i++) ranks[i] = rank_of[ranks[i] / 2];
    }
  }

  void walk(int done) {
    alignas(64) T draws[chunk];
    alignas(64) uint32_t counters[chunk] = {};
    int32_t start[chunk], node[chunk] = {};
    const int extra = batch.exploring ? 2 : 0, sink = batch.nodes - 1;
    for (int at = 0; at < size; at += Pairs::count) {
      keys[at / Pairs::count] = keys_of_rounds(batch.keys + 4 * trial, batch.first + done + at);
      if (extra) store_draws(threefry(keys[at / Pairs::count], 0), draws + at);
    }
    const T gamma = batch.rates[3 * trial];
    for (int i = 0; i < size; i++) start[i] = extra && draws[i] <= gamma ? batch.edges : 0;

    for (steps = 0; steps < batch.longest; steps++) {
      int32_t* const edge = &taken[steps * chunk];
      int32_t last[chunk], spread = 0, unfinished = 0;
      for (int i = 0; i < size; i++) {
        const int v = node[i];
        edge[i] = start[i] + batch.first_edge[v], last[i] = start[i] + batch.first_edge[v + 1] - 1;
        counters[i] = extra + batch.draw[v], spread |= last[i] - edge[i], unfinished |= v ^ sink;
      }
      if (!unfinished) break;
      for (int at = 0; spread && at < size; at += Pairs::count) {
        const Words first = wide(counters + at), second = wide(counters + at + word_count);
        store_draws(threefry(keys[at / Pairs::count], first, second), draws + at);
      }
      const T* const shares = running.data();
      for (int half = spread ? 1 << (31 - __builtin_clz(spread)) : 0; half; half /= 2) {
        for (int i = 0; i < size; i++) {
          const T share = shares[std::min(edge[i] + half - 1, last[i])];
          edge[i] += half & -(bits_of(share) < bits_of(draws[i]));
        }
      }
      for (int i = 0; i < size; i++) edge[i] -= start[i], node[i] = batch.head[edge[i]];
    }
  }
  static Bits bits_of(T number) {
    Bits bits;
    memcpy(&bits, &number, sizeof bits);
    return bits;
  }

  void score(int done) {
    std::fill_n(losses, chunk, 0);
    for (int step = 0; step < steps; step++) {
      const int32_t* const edge = &taken[step * chunk];
      alignas(64) int32_t lots[chunk] = {};
      int32_t total = 0;
      for (int i = 0; batch.battlefields && i < size; i++) {
        total += lots[i] = batch.entry[edge[i]] - step * batch.levels;
      }
      if (batch.battlefields) batch.lots[step * batch.trials + trial] += total;
      if (batch.tables) {
        for (int i = 0; i < size; i++) {
          const int64_t row = int64_t{batch.entry[edge[i]]} * batch.length + done + i;
          losses[i] += edge[i] < batch.edges - 1 ? batch.tables[row * batch.trials + trial] : 0;
        }
        continue;
      }
      const T half_value = batch.values[step * batch.trials + trial] / 2;
      for (int at = 0; at < size; at += word_count) {
        const Whole ahead = wide(&ranks[step * chunk + at]) - 2 * wide(lots + at);
        const Whole halves = -(ahead > 0) - (ahead > 1);
        wide(losses + at) += half_value * __builtin_convertvector(halves, Wide<T>);
      }
    }
  }

  // Adds the chunk's rounds to the sums, and returns their loss.
  double add_up(int done) {
    const T centre = batch.rates[3 * trial + 1], scale = batch.rates[3 * trial + 2];
    double total = 0;
    for (int i = 0; i < size; i++) {
      total += losses[i];
      if (!(std::abs(losses[i] - T(0.5)) <= T(0.5) + batch.tolerance)) {
        batch.first_wild[trial] = std::min(batch.first_wild[trial], done + i);
        continue;
      }
      const T dither = T(uint32_t(batch.first + done + i) * 2654435769u >> 8) * T(0x1p-24);
      const Bits weight = Sum(std::floor((losses[i] - centre) * scale + dither));
      for (int step = 0; step < steps; step++) sums[taken[step * chunk + i]] += weight;
      for (int field = 0; batch.values && field < batch.battlefields; field++) {
        seen[field * bins + ranks[field * chunk + i]]++;
      }
    }
    return total;
  }

  void play_trial() {
    const int64_t trials = batch.trials;
    const int fields = batch.battlefields;
    find_running_shares(batch.chances + trial, trials, running.data());
    std::fill(sums.begin(), sums.end(), 0), std::fill(seen.begin(), seen.end(), 0);
    for (int field = 0; field < fields; field++) batch.lots[field * trials + trial] = 0;
    batch.first_wild[trial] = batch.count;

    double loss = 0;
    for (int done = 0; done < batch.count; done += chunk) {
      size = std::min(chunk, batch.count - done);
      if (batch.bounds) scatter(done);
      for (int field = 0; batch.ranks && field < fields; field++) {
        const int32_t* const given = batch.ranks + (trial * fields + field) * batch.length + done;
        for (int i = 0; i < size; i++) ranks[field * chunk + i] = std::clamp(given[i], 0, bins - 1);
      }
      walk(done), score(done);
      loss += add_up(done);
    }

    batch.loss[trial] = loss;
    for (int e = 0; e < batch.edges - 1; e++) {
      Sum& sum = batch.paths[batch.cell[e] * trials + trial];
      sum = Bits(sum) + sums[e];
    }
    for (int field = 0; batch.values && field < fields; field++) {
      int32_t above = 0;
      for (int level = batch.levels - 1; level >= 0; level--) {
        const int32_t beaten = above + seen[field * bins + 2 * level + 2];
        above = beaten + seen[field * bins + 2 * level + 1];
        batch.halves_lost[(field * batch.levels + level) * trials + trial] = above + beaten;
      }
    }
  }

 public:
  explicit Rounds(const Batch<T>& given)
      : batch(given),
        running(2 * batch.edges, 1),
        sums(batch.edges),
        taken(batch.longest * chunk),
        ranks(batch.battlefields * chunk),
        seen(batch.battlefields * bins),
        limits(batch.battlefields, 1 << 23) {
    if (batch.exploring) find_running_shares(batch.exploring, 1, &running[batch.edges]);
    if (!batch.bounds) return;
    // A scatter's draw is a whole number over 2^23.
    for (int field = 0; field < batch.battlefields - 1; field++) {
      limits[field] = std::ceil(std::fmin(batch.bounds[field], T(1)) * T(0x1p23));
    }
    for (int sent = 0; sent <= batch.troops; sent++) {
      const int rank = 2 * (sent / batch.lot_size) + 1 + (sent % batch.lot_size > 0);
      rank_of.push_back(std::min(rank, bins - 1));
    }
  }

  void play() {
    for (trial = 0; trial < batch.trials; trial++) play_trial();
  }
};

}  // namespace jblotto
