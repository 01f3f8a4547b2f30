// The entries from XLA for a batch, which check every buffer before any is touched.
#pragma once

#include "checks.h"
#include "rounds.h"
#include "xla/ffi/api/ffi.h"

namespace jblotto::batch_entry {

namespace ffi = xla::ffi;
using T = JBLOTTO_REAL;
using Reals = ffi::Buffer<sizeof(T) == 8 ? ffi::F64 : ffi::F32>;
using Sums = ffi::Buffer<sizeof(T) == 8 ? ffi::S64 : ffi::S32>;
using Integers = ffi::Buffer<ffi::S32>;
using Keys = ffi::Buffer<ffi::U32>;
using Sizes = ffi::Span<const int32_t>;

constexpr int spare_shares = 32;  // After the last chain's.
static_assert(spare_shares >= search_overrun<T>);

template <class Buffer>
auto data_or_null(const Buffer& buffer) {
  return buffer.element_count() ? buffer.typed_data() : nullptr;
}
template <class Buffer>
bool holds(const Buffer& buffer, int64_t count) {
  return int64_t(buffer.element_count()) == count;
}
inline ffi::Error refused(const char* what) { return ffi::Error::InvalidArgument(misfit(what)); }

// Reads the graph, whose sizes come first, and then any further sizes.
inline bool read(Integers indices, Sizes sizes, Exits& graph, std::initializer_list<int*> others) {
  const auto own = {&graph.nodes,        &graph.edges,   &graph.cells,
                    &graph.entries,      &graph.longest, &graph.depth,
                    &graph.battlefields, &graph.levels,  &graph.lot_size};
  if (sizes.size() != own.size() + others.size()) return false;
  const int32_t* size = sizes.begin();
  for (int* number : own) *number = *size++;
  for (int* number : others) *number = *size++;
  if (!holds(indices, 2 * graph.nodes + 1 + 3 * graph.edges)) return false;
  graph.first_edge = indices.typed_data(), graph.draw = graph.first_edge + graph.nodes + 1;
  graph.head = graph.draw + graph.nodes, graph.cell = graph.head + graph.edges;
  graph.entry = graph.cell + graph.edges;
  return true;
}

inline ffi::Error find_shares(Integers indices, Reals chances, Reals exploring,
                              ffi::Result<Reals> shares, Sizes sizes) {
  Exits graph;
  if (!read(indices, sizes, graph, {})) return refused("graph");
  const int64_t trials = chances.element_count() / graph.cells, places = graph.places();
  const bool explores = exploring.element_count();
  if (!holds(exploring, explores * graph.cells)) return refused("inputs");
  if (!holds(*shares, (trials + explores) * places + spare_shares)) return refused("outputs");
  T* const found = shares->typed_data();
  for (int64_t i = 0; i < trials; i++)
    graph.find_shares(chances.typed_data() + i, trials, found + i * places);
  if (explores) graph.find_shares(exploring.typed_data(), 1, found + trials * places);
  std::fill_n(found + (trials + explores) * places, spare_shares, 1);
  return ffi::Error::Success();
}

inline ffi::Error play_rounds(Sums before, Integers indices, Reals shares, Reals rates, Keys keys,
                              Integers rounds, Integers ranks, Reals tables, Reals values,
                              Reals bounds, ffi::Result<Sums> paths, ffi::Result<Reals> loss,
                              ffi::Result<Integers> first_wild, ffi::Result<Integers> lots,
                              ffi::Result<Integers> halves_lost, Sizes sizes, double tolerance) {
  Batch<T> batch;
  if (!read(indices, sizes, batch, {&batch.explores, &batch.troops, &batch.length}))
    return refused("graph");
  const int64_t trials = batch.trials = loss->element_count(), fields = batch.battlefields;
  const bool has_tables = tables.element_count(), has_ranks = ranks.element_count();
  if (!holds(shares, (trials + batch.explores) * batch.places() + spare_shares) ||
      !holds(rates, 3 * trials) || !holds(keys, 4 * trials) || !holds(rounds, 2) ||
      rounds.typed_data()[1] > batch.length || batch.troops > most_scattered_troops ||
      !holds(tables, has_tables * trials * batch.entries * batch.length) ||
      !holds(ranks, has_ranks * trials * fields * batch.length) ||
      !holds(values, !has_tables * trials * fields) ||
      !holds(bounds, (!has_tables && !has_ranks) * (fields - 1))) {
    return refused("inputs");
  }
  if (!holds(*paths, trials * batch.cells) || !holds(*first_wild, trials) ||
      !holds(*lots, trials * fields) ||
      !holds(*halves_lost, !has_tables * trials * batch.entries)) {
    return refused("outputs");
  }
  if (before.typed_data() != paths->typed_data()) return refused("aliases");

  batch.first = rounds.typed_data()[0], batch.count = rounds.typed_data()[1];
  batch.tolerance = tolerance, batch.keys = keys.typed_data();
  batch.shares = shares.typed_data(), batch.rates = rates.typed_data();
  batch.tables = data_or_null(tables), batch.values = data_or_null(values);
  batch.bounds = data_or_null(bounds), batch.ranks = data_or_null(ranks);
  batch.paths = paths->typed_data(), batch.loss = loss->typed_data();
  batch.first_wild = first_wild->typed_data(), batch.lots = lots->typed_data();
  batch.halves_lost = halves_lost->typed_data();
  Rounds<T>(batch).play();
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    jblotto_kernel_shares, find_shares,
    ffi::Ffi::Bind().Arg<Integers>().Arg<Reals>().Arg<Reals>().Ret<Reals>().Attr<Sizes>("sizes"));

XLA_FFI_DEFINE_HANDLER_SYMBOL(jblotto_kernel_rounds, play_rounds,
                              ffi::Ffi::Bind()
                                  .Arg<Sums>()
                                  .Arg<Integers>()
                                  .Arg<Reals>()
                                  .Arg<Reals>()
                                  .Arg<Keys>()
                                  .Arg<Integers>()
                                  .Arg<Integers>()
                                  .Arg<Reals>()
                                  .Arg<Reals>()
                                  .Arg<Reals>()
                                  .Ret<Sums>()
                                  .Ret<Reals>()
                                  .Ret<Integers>()
                                  .Ret<Integers>()
                                  .Ret<Integers>()
                                  .Attr<Sizes>("sizes")
                                  .Attr<double>("tolerance"));

}  // namespace jblotto::batch_entry
