// The operations that take the place of one JAX function. `jblotto/paths/` defines each of them.
#pragma once

#include <string_view>

#include "edge_tilts.h"
#include "laplacian.h"
#include "table_tilts.h"

namespace jblotto {

// Reads a mixture from the five inputs that begin at `in`.
template <class L>
PORTABLE auto given_mixture(const Buffers<L>& buffers, const Buffer* in) {
  return Mixture<L, Cells<Rows<L>>, Cells<SharedRows<L>>>{
      buffers.by_edge(buffers.rows(in[0])), buffers.by_node(buffers.rows(in[1])),
      buffers.by_edge(buffers.shared(in[2])), buffers.by_node(buffers.shared(in[3])),
      buffers.shared(in[4])[0]};
}

template <class Team, class L>
PORTABLE void report(Team& team, const Buffers<L>& buffers, Info<L> info) {
  team.once([&] {
    info.failed.store_as_integers(buffers.integers(buffers.call.out[1]));
    info.steps.store_as_integers(buffers.integers(buffers.call.out[2]));
  });
}

struct Push {
  static constexpr std::string_view name = "push";
  static constexpr Argument log_shift{Size::one}, log_mass{Size::one};
  static constexpr Argument inputs[] = {arg::log_weights};
  static constexpr Argument outputs[] = {arg::log_weights, arg::steps, arg::visits, log_shift,
                                         log_mass};
  static constexpr Needs needs = needs_to_push;

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Graph& graph = team.graph;
    const Buffer* out = buffers.call.out;
    const Rows<L> w = buffers.rows(out[0]), s = buffers.rows(out[1]), visits = buffers.rows(out[2]);
    team.each(graph.dead_cells, [&](int i) { s.set(graph.dead_cell[i], 0); });
    team.each(graph.node_cells, [&](int i) { visits.set(i, 0); });
    const Pushed<L> pushed =
        push(team, scratch, buffers.by_edge(w), buffers.by_edge(s), buffers.by_node(visits));
    team.once([&] {
      buffers.rows(out[3]).set(0, pushed.log_shift);
      buffers.rows(out[4]).set(0, logarithm(pushed.mass));
    });
  }
};

// The largest sum of lengths along a path.
struct Longest {
  static constexpr std::string_view name = "longest";
  static constexpr Argument lengths{Size::edges}, total{Size::one};
  static constexpr Argument inputs[] = {lengths}, outputs[] = {total};
  static constexpr Needs needs{0, 1, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Graph& graph = team.graph;
    const auto length = buffers.by_edge(buffers.rows(buffers.call.in[0]));
    const auto longest = scratch.take(graph.nodes);
    team.once([&] { longest.set(graph.nodes - 1, 0); });
    team.backward([&](int v) {
      L most = -INFINITY;
      for (int e : team.leaving_in_any_order(v)) {
        most = larger(most, length[e] + longest[graph.head[e]]);
      }
      longest.set(v, most);
    });
    team.once([&] { buffers.rows(buffers.call.out[0]).set(0, longest[0]); });
  }
};

// It leaves each node in proportion to the mixed marginals.
struct Walk {
  static constexpr std::string_view name = "walk";
  static constexpr Argument draws{Size::draws}, outputs[] = {arg::play};
  static constexpr Argument inputs[] = {
      arg::steps, arg::visits, arg::exploring_steps, arg::exploring_visits, arg::gamma, draws};
  static constexpr Needs needs{0, 1, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Graph& graph = team.graph;
    const Buffer *in = buffers.call.in, play = buffers.call.out[0];
    const Path<Team> path{team, scratch.take(graph.nodes)};
    team.each(graph.play_size, [&](int i) { L(0).store_as_integers(buffers.integers(play, i)); });
    path.walk(given_mixture(buffers, in), buffers.rows(in[5]), [&](int v) {
      path.go_on(v, [&](int e, L taken) {
        taken.add_as_mask(buffers.integers(play, graph.slot[e]), graph.value[e]);
      });
    });
  }
};

template <bool OfASum>
struct Tilt {
  static constexpr Argument paths = OfASum ? Argument{Size::edges} : arg::play;
  static constexpr Argument inputs[8] = {
      arg::log_weights,      arg::steps, arg::visits, arg::exploring_steps,
      arg::exploring_visits, arg::gamma, paths,       arg::rate};
  static constexpr Argument outputs[3] = {arg::log_weights, arg::failed, arg::solver_steps};
};

template <bool OfASum, class Team, class L>
PORTABLE auto given_paths(Team& team, typename Team::Array nodes, const Buffers<L>& buffers) {
  const Buffer given = buffers.call.in[6];
  if constexpr (OfASum) {
    return SumOfPaths<Team>{team, buffers.by_edge(buffers.rows(given)), nodes};
  } else {
    const Path<Team> path{team, nodes};
    path.follow(buffers, given);
    return path;
  }
}

// A tilt's inputs, as the trials at hand see them.
template <class Team, bool OfASum = false, class L = typename Team::L>
struct Tilting {
  Cells<Rows<L>> w;
  Mixture<L, Cells<Rows<L>>, Cells<SharedRows<L>>> mix;
  std::conditional_t<OfASum, SumOfPaths<Team>, Path<Team>> path;
  L rate;
  PORTABLE Tilting(Team& team, Scratch<Team>& scratch, const Buffers<L>& buffers)
      : w(buffers.by_edge(buffers.rows(buffers.call.out[0]))),
        mix(given_mixture(buffers, buffers.call.in + 1)),
        path(given_paths<OfASum>(team, scratch.take(team.graph.nodes), buffers)),
        rate(buffers.rows(buffers.call.in[7])[0]) {}
};
constexpr Needs needs_for_a_path{0, 1, 0};

// The log-weights less rate * Q p, and the learnt mean of Q p.
struct TiltByFlow : Tilt<false> {
  static constexpr std::string_view name = "tilt_by_flow";
  static constexpr Argument mean_share{Size::one}, outputs[] = {arg::log_weights, mean_share};
  static constexpr Needs needs = needs_for_a_path;

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const auto [w, mix, path, rate] = Tilting<Team>(team, scratch, buffers);
    const L mean = team.sum(tilt_by_flow(team, w, mix, path, rate));
    team.once([&] { buffers.rows(buffers.call.out[1]).set(0, mean); });
  }
};

// The log-weights less rate * z, where z solves the mixture's linear system.
template <bool OfASum>
struct TiltExactly : Tilt<OfASum> {
  static constexpr std::string_view name = OfASum ? "tilt_sum_exactly" : "tilt_exactly";
  static constexpr Needs needs =
      needs_for_a_path + needs_to_tilt_exactly + (OfASum ? more_for_a_sum : Needs{});

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const auto [w, mix, path, rate] = Tilting<Team, OfASum>(team, scratch, buffers);
    report(team, buffers, tilt_exactly(team, scratch, buffers.call, w, mix, path, rate));
  }
};

// The same, for pooled's estimate.
template <bool OfASum>
struct TiltPooled : Tilt<OfASum> {
  static constexpr std::string_view name = OfASum ? "tilt_sum_pooled" : "tilt_pooled";
  static constexpr Needs needs = needs_for_a_path + needs_to_tilt_pooled + Needs{2, 2, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Tilting<Team, OfASum> given(team, scratch, buffers);
    // Every step of the solver reads the mixture, so it is worth packing.
    const int E = team.graph.edges, N = team.graph.nodes;
    const Mixture<L, typename Team::Array, typename Team::Array> mix{
        scratch.take_from_end(E), scratch.take_from_end(N), scratch.take_from_end(E),
        scratch.take_from_end(N), given.mix.gamma};
    team.each(E, [&](int e) { mix.s.set(e, given.mix.s[e]), mix.t.set(e, given.mix.t[e]); });
    team.each(N, [&](int v) {
      mix.learnt_visits.set(v, given.mix.learnt_visits[v]);
      mix.exploring_visits.set(v, given.mix.exploring_visits[v]);
    });
    report(team, buffers,
           tilt_pooled(team, scratch, buffers.call, given.w, mix, given.path, given.rate));
  }
};

// The log-weights in which each path has gained rate times its leverage.
struct RewardLeverage {
  static constexpr std::string_view name = "reward_leverage";
  static constexpr Argument rate{Size::one, may_be_shared}, outputs[] = {arg::log_weights};
  static constexpr Argument inputs[] = {
      arg::log_weights,      arg::steps, arg::visits, arg::exploring_steps,
      arg::exploring_visits, arg::gamma, rate};
  static constexpr Needs needs{0, 0, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team>, Buffers<L> buffers) {
    const Buffer* in = buffers.call.in;
    reward_leverage(team, buffers.by_edge(buffers.rows(buffers.call.out[0])),
                    given_mixture(buffers, in + 1), buffers.shared(in[6])[0]);
  }
};

struct Laplacian {
  static constexpr std::string_view name = "laplacian";
  static constexpr Argument conductances{Size::edges}, target{Size::nodes}, goal{Size::one},
      reduction{Size::one}, solution{Size::nodes};
  static constexpr Argument inputs[] = {conductances, target, goal, reduction};
  static constexpr Argument outputs[] = {solution, arg::failed, arg::solver_steps};
  static constexpr Needs needs = needs_for_laplacian;

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Buffer* in = buffers.call.in;
    const Rows<L> potentials = buffers.rows(buffers.call.out[0]);
    team.each(team.graph.node_cells, [&](int i) { potentials.set(i, 0); });
    report(team, buffers,
           solve_laplacian(team, scratch, buffers.call, buffers.by_edge(buffers.rows(in[0])),
                           buffers.by_node(buffers.rows(in[1])), buffers.rows(in[2])[0],
                           buffers.rows(in[3])[0], buffers.by_node(potentials)));
  }
};

}  // namespace jblotto
