// The entry from XLA for the rounds of a batch, which checks every buffer before any is touched.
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

template <class Buffer>
auto data_or_null(const Buffer& buffer) {
  return buffer.element_count() ? buffer.typed_data() : nullptr;
}

inline ffi::Error handle(Sums before, Integers exits, Reals chances, Reals exploring, Reals rates,
                         Keys keys, Integers rounds, Integers ranks, Reals tables, Reals values,
                         Reals bounds, ffi::Result<Sums> paths, ffi::Result<Reals> loss,
                         ffi::Result<Integers> first_wild, ffi::Result<Integers> lots,
                         ffi::Result<Integers> halves_lost, ffi::Span<const int32_t> sizes,
                         double tolerance) {
  const auto refused = [](const char* what) { return ffi::Error::InvalidArgument(misfit(what)); };
  if (sizes.size() != 11 || rounds.element_count() != 2) return refused("sizes");
  Batch<T> batch;
  const int32_t* size = sizes.begin();
  int cells, entries;
  for (int* number :
       {&batch.nodes, &batch.edges, &cells, &entries, &batch.longest, &batch.depth,
        &batch.battlefields, &batch.levels, &batch.lot_size, &batch.troops, &batch.length}) {
    *number = *size++;
  }
  const int64_t trials = batch.trials = loss->element_count(), fields = batch.battlefields;
  batch.first = rounds.typed_data()[0], batch.count = rounds.typed_data()[1];
  batch.tolerance = tolerance;

  const bool has_tables = tables.element_count(), has_ranks = ranks.element_count();
  const bool is_scatter = !has_tables && !has_ranks;
  const auto holds = [](const auto& buffer, int64_t count) {
    return int64_t(buffer.element_count()) == count;
  };
  if (!holds(exits, 2 * batch.nodes + 1 + 3 * batch.edges)) return refused("graph");
  if (!holds(chances, cells * trials) || !(holds(exploring, 0) || holds(exploring, cells)) ||
      !holds(rates, 3 * trials) || !holds(keys, 4 * trials) || batch.count > batch.length ||
      !holds(tables, has_tables * entries * trials * batch.length) ||
      !holds(ranks, has_ranks * fields * trials * batch.length) ||
      !holds(values, !has_tables * fields * trials) || !holds(bounds, is_scatter * (fields - 1)) ||
      batch.troops > most_scattered_troops) {
    return refused("inputs");
  }
  if (!holds(*paths, cells * trials) || !holds(*first_wild, trials) ||
      !holds(*lots, fields * trials) || !holds(*halves_lost, !has_tables * entries * trials)) {
    return refused("outputs");
  }
  if (before.typed_data() != paths->typed_data()) return refused("aliases");

  batch.first_edge = exits.typed_data(), batch.draw = batch.first_edge + batch.nodes + 1;
  batch.head = batch.draw + batch.nodes, batch.cell = batch.head + batch.edges;
  batch.entry = batch.cell + batch.edges, batch.keys = keys.typed_data();
  batch.chances = chances.typed_data(), batch.exploring = data_or_null(exploring);
  batch.rates = rates.typed_data(), batch.tables = data_or_null(tables);
  batch.values = data_or_null(values), batch.bounds = data_or_null(bounds);
  batch.ranks = data_or_null(ranks), batch.paths = paths->typed_data();
  batch.loss = loss->typed_data(), batch.first_wild = first_wild->typed_data();
  batch.lots = lots->typed_data(), batch.halves_lost = halves_lost->typed_data();
  Rounds<T>(batch).play();
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER_SYMBOL(jblotto_kernel_batch, handle,
                              ffi::Ffi::Bind()
                                  .Arg<Sums>()
                                  .Arg<Integers>()
                                  .Arg<Reals>()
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
                                  .Attr<ffi::Span<const int32_t>>("sizes")
                                  .Attr<double>("tolerance"));

}  // namespace jblotto::batch_entry
