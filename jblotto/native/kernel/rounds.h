// The rounds of a batch on a CPU, which `paths/walks.py` defines. They do not depend on each other,
// so one trial's rounds fill the vectors, a chunk at a time.
#pragma once

#include "rival.h"
#include "walks.h"

namespace jblotto {

template <class T>
class Rounds {
  using Sum = typename Batch<T>::Sum;

  const Batch<T> batch;
  Walks<T> walks{batch};
  Rival<T> rival{batch};
  T losses[chunk];

  void count_lots(const Chunk rounds) {
    for (int field = 0; field < batch.battlefields; field++) {
      Wide<int32_t> sent = {};
      for (int at = 0; at < rounds.size; at += word_count) {
        sent += wide(&walks.lots[field * chunk + at]) & (counting_from(at) < uint32_t(rounds.size));
      }
      int32_t total = 0;
      for (int i = 0; i < word_count; i++) total += sent[i];
      batch.lots[field * batch.trials + rounds.trial] += total;
    }
  }

  void read_tables(const Chunk rounds) {
    std::fill_n(losses, rounds.size, 0);
    for (int step = 0; step < walks.steps; step++) {
      for (int i = 0, at = step * chunk; i < rounds.size; i++, at++) {
        if (!batch.battlefields && walks.taken[at] == batch.sink_edge()) continue;
        const int64_t entry = batch.battlefields ? step * batch.levels + walks.lots[at]
                                                 : batch.entry[walks.taken[at]];
        losses[i] +=
            batch.tables[(entry * batch.length + rounds.place + i) * batch.trials + rounds.trial];
      }
    }
  }

  // Adds each path to the sums at its weight, and returns the rounds' loss.
  double add_up(const Chunk rounds) {
    const T centre = batch.rates[3 * rounds.trial + 1], scale = batch.rates[3 * rounds.trial + 2];
    const T reach = T(0.5) + batch.tolerance;
    const uint32_t first = batch.first + rounds.place;
    const int steps = walks.steps;
    const int32_t* const taken = walks.taken.data();
    const int32_t* const cell = batch.cell;
    Sum* const sums = batch.paths + rounds.trial * batch.cells;
    double total = 0;
    for (int i = 0; i < rounds.size; i++) {
      total += losses[i];
      if (!(std::abs(losses[i] - T(0.5)) <= reach)) {
        batch.first_wild[rounds.trial] = std::min(batch.first_wild[rounds.trial], rounds.place + i);
        continue;
      }
      const T dither = T((first + i) * 2654435769u >> 8) * T(0x1p-24);
      const Sum weight = std::floor((losses[i] - centre) * scale + dither);
      if (batch.battlefields) {
#pragma GCC unroll 4
        for (int step = 0; step < steps; step++) sums[taken[step * chunk + i]] += weight;
      } else {
        for (int at = i; at < steps * chunk; at += chunk) {
          sums[cell[taken[at]]] += taken[at] == batch.sink_edge() ? 0 : weight;
        }
      }
    }
    return total;
  }

  void play(int64_t trial) {
    const int64_t trials = batch.trials;
    for (int field = 0; field < batch.battlefields; field++) batch.lots[field * trials + trial] = 0;
    batch.first_wild[trial] = batch.count;
    double loss = 0;
    for (int place = 0; place < batch.count; place += chunk) {
      const Chunk rounds{trial, place, std::min(chunk, batch.count - place)};
      walks.walk(rounds);
      count_lots(rounds);
      batch.tables ? read_tables(rounds) : rival.meet(rounds, walks.lots.data(), losses);
      loss += add_up(rounds);
    }
    batch.loss[trial] = loss;
    rival.report(trial);
  }

 public:
  explicit Rounds(const Batch<T>& given) : batch(given) {}

  void play() {
    for (int64_t trial = 0; trial < batch.trials; trial++) play(trial);
  }
};

}  // namespace jblotto
