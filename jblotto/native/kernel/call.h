// What an operation is given: a graph, and buffers that XLA owns, the scratch included.
#pragma once

#include "lanes.h"

namespace jblotto {

// A list of edges for each node, or for each entry of a table. The k-th items of neighbouring lists
// are neighbours in memory: item k of list i has the place `diagonal[begin[i] + k] + rank[i]`.
struct Lists {
  const int32_t *length, *begin, *rank, *diagonal;
};

// The same, with the edge that each place holds, and that edge's tail.
struct Gathering {
  Lists lists;
  const int32_t *edge, *tail;
};

// The live nodes and edges. Nodes are numbered level by level, from the source to the sink, and
// every edge leads to a later level. `native/layout.py` says what each array holds.
struct Graph {
  int nodes, edges, levels, dead_cells, cells, node_cells, entries, play_size, draws, battlefields;
  const int32_t *node_cell, *draw, *head, *cell, *entry, *slot, *value, *dead_cell;
  // A CPU reads this one,
  const int32_t* first_edge;
  // and a GPU reads these.
  const int32_t* first_node;
  Lists leaving;
  Gathering arriving, sharing;
};

// A matrix with a column for each trial, or one column for an input that the trials share.
struct Buffer {
  void* data;
  int64_t columns;
  int rounds;  // In a span, it has a column for each trial in each of these.
};

// What a buffer has a row for. An exploration has its steps and then its visits, with no padding.
enum class Size {
  one,
  edges,
  nodes,
  entries,
  play,
  draws,
  battlefields,
  rates,
  given,
  exploration
};
enum Trait { integer = 1, may_be_shared = 2, per_round = 4, may_be_constant = 8, in_place = 16 };

// An operation lists these for its inputs and outputs, and `checks.h` holds each call to them.
struct Argument {
  Size size;
  int traits = 0;
};

namespace arg {
constexpr Argument log_weights{Size::edges, in_place}, steps{Size::edges}, visits{Size::nodes},
    exploring_steps{Size::edges, may_be_shared}, exploring_visits{Size::nodes, may_be_shared},
    gamma{Size::one, may_be_shared}, play{Size::play, integer}, rate{Size::one},
    failed{Size::one, integer}, solver_steps{Size::one, integer};
}

struct Call {
  static constexpr int most_buffers = 8;
  Graph graph;
  Buffer in[most_buffers], out[most_buffers];
  void* scratch;
  int64_t trials, scratch_rows;
  int rounds;   // The rounds that the buffers of a span have room for.
  int rows;     // Of the buffers whose size the graph does not set.
  int members;  // The threads that play each trial on a GPU.
  int max_steps;
  double tolerance;
};

// Some rows of a matrix, in the columns of the trials at hand.
template <class L, class Stride = int64_t>
struct Rows {
  typename L::Real* data;
  Stride stride;
  PORTABLE L operator[](int row) const { return L::load(data + row * stride); }
  PORTABLE void set(int row, L value) const { value.store(data + row * stride); }
  PORTABLE void add(int row, L value) const { set(row, (*this)[row] + value); }
  PORTABLE Rows from_row(int row) const { return {data + row * stride, stride}; }
};

// The same, for an input that the trials may share.
template <class L>
struct SharedRows {
  Rows<L> rows;
  PORTABLE L operator[](int row) const { return rows.stride > 1 ? rows[row] : L(rows.data[row]); }
};

// The same, for an input that the trials always share.
template <class L>
struct CommonRows {
  const typename L::Real* data;
  PORTABLE L operator[](int row) const { return data[row]; }
};

// A buffer in JAX's layout, which has padding, under the numbers of the live edges or nodes.
template <class Base>
struct Cells {
  Base rows;
  const int32_t* cell;
  PORTABLE auto operator[](int i) const { return rows[cell[i]]; }
  template <class L>
  PORTABLE void set(int i, L value) const {
    rows.set(cell[i], value);
  }
  template <class L>
  PORTABLE void add(int i, L value) const {
    rows.add(cell[i], value);
  }
};

// The call's buffers, as the trials at hand see them.
template <class L>
struct Buffers {
  using T = typename L::Real;
  const Call& call;
  int64_t trial;

  PORTABLE Rows<L> rows(Buffer buffer) const {
    return {static_cast<T*>(buffer.data) + (buffer.columns > 1 ? trial : 0), buffer.columns};
  }
  PORTABLE SharedRows<L> shared(Buffer buffer) const { return {rows(buffer)}; }
  // A buffer of a span has the axes (rows, rounds, trials).
  PORTABLE Rows<L> in_round(Buffer buffer, int round) const {
    return {static_cast<T*>(buffer.data) + round * call.trials + trial,
            buffer.rounds * call.trials};
  }
  PORTABLE int32_t* integers(Buffer buffer, int row = 0) const {
    return static_cast<int32_t*>(buffer.data) + row * buffer.columns + trial;
  }
  template <class Base>
  PORTABLE Cells<Base> by_edge(Base base) const {
    return {base, call.graph.cell};
  }
  template <class Base>
  PORTABLE Cells<Base> by_node(Base base) const {
    return {base, call.graph.node_cell};
  }
};

// How many arrays over edges, over nodes and over a table's entries some work needs as scratch.
struct Needs {
  int edge_arrays, node_arrays, tables;
  constexpr Needs operator+(Needs more) const {
    return {edge_arrays + more.edge_arrays, node_arrays + more.node_arrays, tables + more.tables};
  }
  int64_t rows(const Graph& graph) const {
    return int64_t{edge_arrays} * graph.edges + int64_t{node_arrays} * graph.nodes +
           int64_t{tables} * graph.entries;
  }
};

// Hands out a team's scratch, from both ends. On a GPU the first rows are the fast ones. A function
// gets its own copy of this, so that what it takes is free again when it returns.
template <class Team>
struct Scratch {
  const Team& team;
  int first, end;
  PORTABLE typename Team::Array take(int rows) {
    first += rows;
    return team.array(first - rows, rows);
  }
  PORTABLE typename Team::Array take_from_end(int rows) {
    end -= rows;
    return team.array(end, rows);
  }
};

}  // namespace jblotto
