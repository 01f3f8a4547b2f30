// From weights to a chain, and from a chain to a path.
#pragma once

#include "call.h"

namespace jblotto {

// The terms weight(e) * value(tail), for a team's sums.
template <class Weights, class Values>
PORTABLE auto weighted(Weights weight, Values value) {
  return [=](int tail) { return [weight, sent = value[tail]](int e) { return weight[e] * sent; }; };
}

// The sum of weight(e) * value(head) over the edges that leave a node.
template <class Team, class Array>
PORTABLE auto sum_onward(const Team& team, int v, Array weight, Array value) {
  return team.sum_leaving(v, [&](int e) { return weight[e] * value[team.graph.head[e]]; });
}

template <class L>
struct Pushed {
  L log_shift;  // What the shift took from every path's log-weight.
  L mass;       // The summed weights of all paths, after the shift.
  PORTABLE L overflowed() const { return is_not_finite(log_shift + mass); }
};

constexpr Needs needs_to_push{0, 3, 0};

// Shifts the log-weights w in place, and finds the steps s and the visits of the chain that
// scale * w gives. Any scale but 1 needs a graph with fewer paths than `heavy`.
template <class Team, class Edges, class Nodes>
PORTABLE auto push(Team& team, Scratch<Team> scratch, Edges w, Edges s, Nodes visits,
                   typename Team::L scale = 1) {
  using L = typename Team::L;
  using T = typename L::Real;
  constexpr T infinity = INFINITY, heavy = sizeof(T) == 8 ? 0x1p512 : 0x1p64;
  const Graph& graph = team.graph;
  const int N = graph.nodes, sink = N - 1;
  const auto peak = scratch.take(N), mass = scratch.take(N);

  // Shifting by the heaviest path onward leaves each mass between 1 and the number of paths.
  team.once([&] { peak.set(sink, 0), mass.set(sink, 1); });
  team.backward([&](int v) {
    L most = -infinity, sum;
    for (int e : team.leaving_in_any_order(v)) {
      const L onward = w[e] + peak[graph.head[e]];
      w.set(e, onward), most = if_greater(onward, most, onward, most);
    }
    const L shift = if_greater(most, -infinity, most, 0);
    for (int e : team.leaving(v)) {
      const L shifted = w[e] - shift, step = exp_of_negative(scale * shifted) * mass[graph.head[e]];
      w.set(e, shifted), s.set(e, step), sum += step;
    }
    if (any_greater(sum, heavy)) {
      // There are so many paths that the mass could overflow, so it moves into the shift.
      const L excess = if_greater(sum, heavy, sum, 1), log_excess = logarithm(excess);
      for (int e : team.leaving(v)) w.set(e, w[e] - log_excess), s.set(e, s[e] / excess);
      most += log_excess, sum = sum / excess;
    }
    peak.set(v, most), mass.set(v, sum);
  });
  const Pushed<L> pushed{peak[0], mass[0]};

  const auto reach = team.sums_at_heads(scratch.take(N), weighted(s, visits));
  team.forward([&](int v) {
    const L per_mass = 1 / if_greater(mass[v], 0, mass[v], 1);
    for (int e : team.leaving(v)) s.set(e, s[e] * per_mass);
    visits.set(v, v ? reach.collect(v) : 1), reach.offer(v);
  });
  team.once([&] { visits.set(sink, reach.collect(sink)); });
  return pushed;
}

// The learnt chain, with steps s, and the exploration, with steps t, mixed in the share gamma.
template <class L, class Learnt, class Exploring>
struct Mixture {
  Learnt s, learnt_visits;
  Exploring t, exploring_visits;
  L gamma;

  // Each chain's visits to a node, times its share.
  PORTABLE L A(int v) const { return (1 - gamma) * learnt_visits[v]; }
  PORTABLE L B(int v) const { return gamma * exploring_visits[v]; }
  // The marginals of the edges that leave a node.
  PORTABLE auto operator()(int v) const {
    return [s = s, t = t, a = A(v), b = B(v)](int e) { return a * s[e] + b * t[e]; };
  }
};

// A path for each trial. An array over the nodes holds 0 off the path, and on it the number of the
// edge that the path leaves by, counted from 1 among that node's edges.
//
// A path has at most one node on a level. So in a forward sweep, that node's member alone may also
// write to the nodes ahead.
template <class Team>
struct Path {
  using L = typename Team::L;
  static constexpr bool is_a_sum = false;
  Team& team;
  typename Team::Array exit;

  PORTABLE bool passes(int v) const { return any_greater(exit[v], 0); }  // In any lane.
  PORTABLE L mask(int v) const { return only(exit[v], 1); }
  PORTABLE L is_whole() const { return mask(team.graph.nodes - 1); }

  // Calls visit(e, taken) for each edge that a lane may leave the node by. `taken` is a mask.
  template <class Visit>
  PORTABLE void exits(int v, Visit visit) const {
    if constexpr (L::count == 1) {
      visit(team.edge_from(v, int(exit[v].part[0]) - 1), L(1));
    } else {
      L left = exit[v];
      for (int e : team.leaving(v)) left = left - 1, visit(e, if_equal(left, 0, 1, 0));
    }
  }

  // Goes from the source, and calls leave(v) at each node that some lane passes. That sets the
  // node's exit, and adds 1 to the exit of the node that it leads to.
  template <class Leave>
  PORTABLE void trace(Leave leave) const {
    team.each(team.graph.nodes, [&](int v) { exit.set(v, v == 0); });
    team.forward([&](int v) {
      if (passes(v)) leave(v);
    });
  }

  // Draws the path, leaving each node in proportion to chances_from(v)(e). Once the exit is chosen
  // it calls leave(v), which must call `go_on`. So one pass over the exits serves both.
  template <class Chances, class Leave>
  PORTABLE void walk(Chances chances_from, Rows<L> draws, Leave leave) const {
    trace([&](int v) {
      const auto chance = chances_from(v);
      // The running sum ends at exactly the total, so rounding never picks an impossible edge.
      L total, running, chosen = 1;
      for (int e : team.leaving(v)) total += chance(e);
      const L needed = draws[team.graph.draw[v]] * total, last = team.degree(v);
      for (int e : team.leaving(v))
        running += chance(e), chosen += if_greater(needed, running, 1, 0);
      exit.set(v, only(exit[v], if_greater(chosen, last, last, chosen)));
      leave(v);
    });
  }
  template <class Visit>
  PORTABLE void go_on(int v, Visit visit) const {
    exits(v, [&](int e, L taken) { exit.add(team.graph.head[e], taken), visit(e, taken); });
  }

  // Follows a play, by the first edge of each node that it uses. So even a play that the graph does
  // not allow gives one path, though that may end before the sink.
  PORTABLE void follow(const Buffers<L>& buffers, Buffer play) const {
    const Graph& graph = team.graph;
    trace([&](int v) {
      L unmatched = exit[v], number, chosen;
      for (int e : team.leaving(v)) {
        const L taken =
            unmatched.where_equal(buffers.integers(play, graph.slot[e]), graph.value[e]);
        unmatched = unmatched - taken;
        number += 1, chosen += taken * number, exit.add(graph.head[e], taken);
      }
      exit.set(v, chosen);
    });
  }

  // Sets a table to 1 at the entries that the path uses, and to 0 elsewhere.
  PORTABLE void mark(typename Team::Array table) const {
    team.each(team.graph.entries, [&](int i) { table.set(i, 0); });
    team.each_node([&](int v) {
      if (passes(v)) exits(v, [&](int e, L taken) { table.add(team.graph.entry[e], taken); });
    });
  }
};

// A weighted sum of paths, as the rounds of a batch leave it. The weights may have either sign.
template <class Team>
struct SumOfPaths {
  using L = typename Team::L;
  static constexpr bool is_a_sum = true;
  Team& team;
  Cells<Rows<L>> weight;         // On each edge.
  typename Team::Array through;  // On each node. A tilt that needs it fills it.

  PORTABLE L mask(int v) const { return through[v]; }
  PORTABLE L is_whole() const { return 1; }
  // Sets a table to the weights on its entries.
  PORTABLE void mark(typename Team::Array table) const {
    const auto sums = team.sums_at_entries(
        table, [weight = weight](int) { return [weight](int e) { return weight[e]; }; });
    team.each_node([&](int v) { sums.offer(v); });
    team.each(team.graph.entries, [&](int i) { table.set(i, sums.collect(i)); });
  }
};

}  // namespace jblotto
