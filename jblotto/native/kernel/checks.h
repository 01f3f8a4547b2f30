// Find an operation by its name, and check every buffer before any is touched.
#pragma once

#include <string>
#include <string_view>

#include "operations.h"
#include "spans.h"

namespace jblotto {

enum class Kind { float64, float32, int32, other };

struct Given {
  void* data;
  int64_t count;
  Kind kind;
};

// A call as it arrives. The first argument is the graph, and the last result is the scratch.
struct Request {
  std::string_view operation;
  const int32_t* sizes;  // The call's numbers, the graph's, and where each of its arrays ends.
  size_t size_count;
  double tolerance;
  Given arguments[Call::most_buffers + 1], results[Call::most_buffers + 1];
  size_t argument_count, result_count;
};

inline std::string misfit(const char* what) {
  return std::string("jblotto's kernel got the wrong ") + what;
}

// Reads the sizes and the graph, in the order that `native/calls.py` and `layout.py` give them.
inline bool read_sizes(const Request& request, Call& call) {
  Graph& graph = call.graph;
  int trials;
  int* const numbers[] = {&trials,           &call.rounds, &call.rows,         &call.members,
                          &call.max_steps,   &graph.nodes, &graph.edges,       &graph.levels,
                          &graph.dead_cells, &graph.cells, &graph.node_cells,  &graph.entries,
                          &graph.play_size,  &graph.draws, &graph.battlefields};
  const int32_t** const arrays[] = {&graph.node_cell,
                                    &graph.draw,
                                    &graph.head,
                                    &graph.cell,
                                    &graph.entry,
                                    &graph.slot,
                                    &graph.value,
                                    &graph.dead_cell,
                                    &graph.first_edge,
                                    &graph.first_node,
                                    &graph.leaving.length,
                                    &graph.leaving.begin,
                                    &graph.leaving.rank,
                                    &graph.leaving.diagonal,
                                    &graph.arriving.lists.length,
                                    &graph.arriving.lists.begin,
                                    &graph.arriving.lists.rank,
                                    &graph.arriving.lists.diagonal,
                                    &graph.arriving.edge,
                                    &graph.arriving.tail,
                                    &graph.sharing.lists.length,
                                    &graph.sharing.lists.begin,
                                    &graph.sharing.lists.rank,
                                    &graph.sharing.lists.diagonal,
                                    &graph.sharing.edge,
                                    &graph.sharing.tail};
  if (request.size_count != std::size(numbers) + std::size(arrays)) return false;

  const int32_t* size = request.sizes;
  for (int* number : numbers) *number = *size++;
  const Given indices = request.arguments[0];
  int32_t end = 0;
  for (const int32_t** array : arrays) {
    *array = static_cast<const int32_t*>(indices.data) + end, end = *size++;
  }
  call.trials = trials, call.tolerance = request.tolerance;
  return indices.kind == Kind::int32 && indices.count == end;
}

inline int64_t rows_of(Size size, const Call& call) {
  const Graph& graph = call.graph;
  switch (size) {
    case Size::edges: return graph.cells;
    case Size::nodes: return graph.node_cells;
    case Size::entries: return graph.entries;
    case Size::play: return graph.play_size;
    case Size::draws: return graph.draws;
    case Size::battlefields: return graph.battlefields;
    case Size::rates: return 4;
    case Size::given: return call.rows;
    case Size::exploration: return graph.edges + graph.nodes;
    default: return 1;
  }
}

// Takes `count` buffers for some arguments, and returns whether they all fit.
template <size_t N>
bool take_buffers(const Argument (&arguments)[N], const Given* given, size_t count, Kind real,
                  const Call& call, Buffer* taken) {
  if (count != N) return false;
  for (size_t at = 0; at < N; at++) {
    const auto [size, traits] = arguments[at];
    const bool is_constant =
        traits & may_be_constant && given[at].count == rows_of(size, call) * call.trials;
    const int rounds = traits & per_round && !is_constant ? call.rounds : 1;
    const int64_t rows = rows_of(size, call) * rounds;
    const bool is_shared =
        size == Size::exploration || (traits & may_be_shared && given[at].count == rows);
    taken[at] = {given[at].data, is_shared ? 1 : call.trials, rounds};
    if (given[at].kind != (traits & integer ? Kind::int32 : real)) return false;
    if (given[at].count != rows * taken[at].columns) return false;
  }
  return true;
}

// Returns what is wrong with a request, or else nothing and the call.
template <class Operation, class Device>
std::string checked(const Request& request, Kind real, Call& call) {
  if (request.argument_count < 2 || request.result_count < 2) return misfit("number of buffers");
  if (!read_sizes(request, call)) return misfit("graph");
  if (!take_buffers(Operation::inputs, request.arguments + 1, request.argument_count - 1, real,
                    call, call.in)) {
    return misfit("inputs");
  }
  if (!take_buffers(Operation::outputs, request.results, request.result_count - 1, real, call,
                    call.out)) {
    return misfit("outputs");
  }
  if (Operation::outputs[0].traits & in_place && call.in[0].data != call.out[0].data) {
    return misfit("aliases: the first input is updated in place");
  }
  const Given scratch = request.results[request.result_count - 1];
  call.scratch = scratch.data, call.scratch_rows = Operation::needs.rows(call.graph);
  if (scratch.kind != real ||
      scratch.count != call.scratch_rows * Device::scratch_columns(call.trials)) {
    return misfit("size of scratch");
  }
  return {};
}

template <class T, class Device, class Operation, class... Others>
std::string run_among(const Device& device, const Request& request) {
  if (request.operation != Operation::name) {
    if constexpr (sizeof...(Others) == 0) {
      return misfit("operation");
    } else {
      return run_among<T, Device, Others...>(device, request);
    }
  }
  Call call;
  const std::string fault =
      checked<Operation, Device>(request, sizeof(T) == 8 ? Kind::float64 : Kind::float32, call);
  if (!fault.empty() || call.trials == 0) return fault;
  const char* failure = device.template launch<Operation, T>(call);
  return failure ? std::string("jblotto's kernel could not be launched: ") + failure : "";
}

// Runs a request on a device, in the precision T. Returns what went wrong, or nothing.
template <class T, class Device>
std::string run(const Device& device, const Request& request) {
  return run_among<T, Device, Push, Longest, Walk, TiltByFlow, TiltExactly<false>,
                   TiltExactly<true>, TiltPooled<false>, TiltPooled<true>, RewardLeverage,
                   Laplacian, Span<Edge>, Span<Pooled>, Span<Flow>, Span<FlowP>, Span<Hedge>,
                   Span<SemiBandit>, AddUp<false>, AddUp<true>>(device, request);
}

}  // namespace jblotto
