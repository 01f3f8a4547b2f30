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
  std::vector<Sum> sums = std::vector<Sum>(batch.edges);
  std::vector<int32_t> lots = std::vector<int32_t>(batch.battlefields * chunk);
  T losses[chunk];

  void count_lots(const Chunk rounds) {
    for (int field = 0; field < batch.battlefields; field++) {
      const int32_t *const edge = &walks.taken[field * chunk], *const entry = batch.entry;
      const int32_t first = field * batch.levels;
      int32_t *const sent = &lots[field * chunk], total = 0;
      for (int i = 0; i < rounds.size; i++) total += sent[i] = entry[edge[i]] - first;
      batch.lots[field * batch.trials + rounds.trial] += total;
    }
  }

  void read_tables(const Chunk rounds) {
    std::fill_n(losses, rounds.size, 0);
    for (int step = 0; step < walks.steps; step++) {
      for (int i = 0; i < rounds.size; i++) {
        const int e = walks.taken[step * chunk + i];
        const int64_t row = int64_t{batch.entry[e]} * batch.length + rounds.place + i;
        losses[i] += e < batch.edges - 1 ? batch.tables[row * batch.trials + rounds.trial] : 0;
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
    // The sum of the edge at the sink, which nobody reads, may wrap around.
    auto* const weighted = reinterpret_cast<std::make_unsigned_t<Sum>*>(sums.data());
    double total = 0;
    for (int i = 0; i < rounds.size; i++) {
      total += losses[i];
      if (!(std::abs(losses[i] - T(0.5)) <= reach)) {
        batch.first_wild[rounds.trial] = std::min(batch.first_wild[rounds.trial], rounds.place + i);
        continue;
      }
      const T dither = T((first + i) * 2654435769u >> 8) * T(0x1p-24);
      const Sum weight = std::floor((losses[i] - centre) * scale + dither);
      for (int step = 0; step < steps; step++) weighted[taken[step * chunk + i]] += weight;
    }
    return total;
  }

  void play(int64_t trial) {
    const int64_t trials = batch.trials;
    for (int field = 0; field < batch.battlefields; field++) batch.lots[field * trials + trial] = 0;
    batch.first_wild[trial] = batch.count;
    walks.begin(trial);
    double loss = 0;
    for (int place = 0; place < batch.count; place += chunk) {
      const Chunk rounds{trial, place, std::min(chunk, batch.count - place)};
      walks.walk(rounds);
      count_lots(rounds);
      batch.tables ? read_tables(rounds) : rival.meet(rounds, lots.data(), losses);
      loss += add_up(rounds);
    }
    batch.loss[trial] = loss;
    rival.report(trial);
    for (int e = 0; e < batch.edges - 1; e++) {
      batch.paths[batch.cell[e] * trials + trial] += sums[e], sums[e] = 0;
    }
  }

 public:
  explicit Rounds(const Batch<T>& given) : batch(given) {}

  void play() {
    for (int64_t trial = 0; trial < batch.trials; trial++) play(trial);
  }
};

}  // namespace jblotto
