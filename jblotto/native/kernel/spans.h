// A span of rounds in one call, on draws and tables that JAX has made beforehand.
//
// A learner's own methods define what she does. Here she is a rule: the chances that she plays by,
// and how she learns from the round. `trials/spans.py` names the class that each rule stands for.
#pragma once

#include <string_view>

#include "edge_tilts.h"
#include "table_tilts.h"

namespace jblotto {

// All that a rule may read of a round.
template <class Team>
struct Round {
  using L = typename Team::L;
  using Array = typename Team::Array;
  Team& team;
  const Call& call;
  Array w;
  Mixture<L, Array, CommonRows<L>> mix;
  Path<Team> path;
  // The weights are exp(scale * w). Under a schedule the scale is the round's eta, and eta is 1.
  L scale{}, eta{}, centre{};
  Rows<L> draws{}, table{};
  Pushed<L> pushed{};
  L loss{};

  PORTABLE L rate() const { return eta * (loss - centre); }
};

struct Edge {
  static constexpr std::string_view name = "edge";
  static constexpr int extra_draws = 2;
  static constexpr Needs needs = needs_to_tilt_exactly;

  // A share of exactly 0 or 1 makes the mixture one chain or the other.
  template <class Round>
  PORTABLE static auto chances(const Round& now) {
    auto either = now.mix;
    either.gamma = if_greater(now.draws[0], now.mix.gamma, 0, 1);
    return either;
  }
  template <class Round, class Scratch>
  PORTABLE static auto learn(const Round& now, Scratch scratch) {
    return tilt_exactly(now.team, scratch, now.call, now.w, now.mix, now.path, now.rate());
  }
};

struct Pooled : Edge {
  static constexpr std::string_view name = "pooled";
  static constexpr Needs needs = needs_to_tilt_pooled;

  template <class Round, class Scratch>
  PORTABLE static auto learn(const Round& now, Scratch scratch) {
    return tilt_pooled(now.team, scratch, now.call, now.w, now.mix, now.path, now.rate());
  }
};

struct Flow {
  static constexpr std::string_view name = "flow";
  static constexpr int extra_draws = 0;
  static constexpr Needs needs = needs_to_push;

  template <class Round>
  PORTABLE static auto chances(const Round& now) {
    return now.mix;
  }
  template <class Round, class Scratch>
  PORTABLE static Info<typename Round::L> learn(const Round& now, Scratch) {
    tilt_by_flow(now.team, now.w, now.mix, now.path, now.rate());
    return {now.pushed.overflowed(), 0};
  }
};

struct FlowP : Flow {
  static constexpr std::string_view name = "flow-p";
  static constexpr double phi = 1.0972640247326626;  // (e^2 - 3) / 4

  template <class Round, class Scratch>
  PORTABLE static Info<typename Round::L> learn(const Round& now, Scratch scratch) {
    using T = typename Round::L::Real;
    reward_leverage(now.team, now.w, now.mix, T(phi / 4) * now.eta * now.eta * now.scale);
    return Flow::learn(now, scratch);
  }
};

struct Hedge {
  static constexpr std::string_view name = "hedge";
  static constexpr int extra_draws = 0;
  static constexpr Needs needs = needs_to_push + Needs{0, 0, 1};

  template <class Round>
  PORTABLE static auto chances(const Round& now) {
    return weighted(now.mix.s, now.mix.learnt_visits);
  }
  template <class Round, class Scratch>
  PORTABLE static Info<typename Round::L> learn(const Round& now, Scratch scratch) {
    // Many edges read each entry, and the span's tables have their rows far apart.
    const auto table = scratch.take(now.team.graph.entries);
    now.team.each(now.team.graph.entries, [&](int i) { table.set(i, now.table[i]); });
    charge(now.team, now.w, table, now.eta);
    return {now.pushed.overflowed(), 0};
  }
};

struct SemiBandit : Hedge {
  static constexpr std::string_view name = "semi-bandit";
  static constexpr Needs needs = needs_to_push + Needs{0, 0, 2};

  template <class Round, class Scratch>
  PORTABLE static Info<typename Round::L> learn(const Round& now, Scratch scratch) {
    const int entries = now.team.graph.entries;
    const auto estimate = scratch.take(entries);
    now.path.mark(estimate);
    with_chances(now.team, scratch.take(entries), chances(now), [&](int i, auto chance) {
      estimate.set(i, only(estimate[i] * chance, now.table[i] / chance));
    });
    charge(now.team, now.w, estimate, now.eta);
    return {now.pushed.overflowed(), 0};
  }
};

// Weight pushing runs first and shares a rule's scratch, so a rule reserves at least as many rows.
template <class Rule>
struct Span {
  static constexpr std::string_view name = Rule::name;
  static constexpr Argument exploring{Size::exploration},
      rates{Size::rates, per_round | may_be_constant}, draws{Size::given, per_round},
      tables{Size::entries, per_round}, count{Size::one, integer | may_be_shared},
      losses{Size::one, per_round}, allocations{Size::battlefields, per_round},
      failures{Size::one, per_round}, solver_steps{Size::one, per_round};
  static constexpr Argument inputs[6] = {arg::log_weights, exploring, rates, draws, tables, count};
  static constexpr Argument outputs[5] = {arg::log_weights, losses, allocations, failures,
                                          solver_steps};
  static constexpr Needs needs = Rule::needs + Needs{2, 3, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team> scratch, Buffers<L> buffers) {
    const Graph& graph = team.graph;
    const Buffer *in = buffers.call.in, *out = buffers.call.out;
    const auto weights = buffers.by_edge(buffers.rows(out[0]));
    const auto* exploration = static_cast<const typename L::Real*>(in[1].data);
    const auto w = scratch.take_from_end(graph.edges), s = scratch.take_from_end(graph.edges),
               visits = scratch.take_from_end(graph.nodes),
               exit = scratch.take_from_end(graph.nodes), loss = scratch.take_from_end(1);
    Round<Team> now{team,
                    buffers.call,
                    w,
                    {s, visits, {exploration}, {exploration + graph.edges}, {}},
                    {team, exit}};

    team.each(graph.edges, [&](int e) { w.set(e, weights[e]); });
    for (int round = 0, rounds = *static_cast<const int32_t*>(in[5].data); round < rounds;
         round++) {
      const Rows<L> rate = buffers.in_round(in[2], round < in[2].rounds ? round : 0);
      now.mix.gamma = rate[0], now.scale = rate[1], now.eta = rate[2], now.centre = rate[3];
      now.draws = buffers.in_round(in[3], round), now.table = buffers.in_round(in[4], round);
      const Rows<L> troops = buffers.in_round(out[2], round);
      team.each(graph.battlefields, [&](int i) { troops.set(i, 0); });
      team.once([&] { loss.set(0, 0); });

      now.pushed = push(team, scratch, w, s, visits, now.scale);
      // The loss is added in the order of the path, so it is the same whatever the team.
      now.path.walk(Rule::chances(now), now.draws.from_row(Rule::extra_draws), [&](int v) {
        L lost, sent;
        now.path.go_on(v, [&](int e, L taken) {
          lost += only(taken, now.table[graph.entry[e]]), sent += taken * graph.value[e];
        });
        loss.add(0, lost);
        if (graph.battlefields) troops.add(graph.slot[team.edge_from(v, 0)], sent);
      });
      now.loss = loss[0];

      const Info<L> info = Rule::learn(now, scratch);
      team.once([&] {
        buffers.in_round(out[1], round).set(0, now.loss);
        buffers.in_round(out[3], round).set(0, info.failed);
        buffers.in_round(out[4], round).set(0, info.steps);
      });
    }
    team.each(graph.edges, [&](int e) { weights.set(e, w[e]); });
  }
};

// Adding one round after another gives the same bits wherever a span ends. With `Compensated`, each
// sum has its rounding error beside it, as in Python's `Sum`.
template <bool Compensated>
struct SumArguments {
  static constexpr Argument sums{Size::given, in_place}, errors{Size::given},
      terms{Size::given, per_round}, first_round{Size::one, integer | may_be_shared},
      end_round = first_round;
  static constexpr Argument inputs[5] = {sums, errors, terms, first_round, end_round},
                            outputs[2] = {sums, errors};
};
template <>
struct SumArguments<false> : SumArguments<true> {
  static constexpr Argument inputs[] = {sums, terms, first_round, end_round}, outputs[] = {sums};
};

template <bool Compensated>
struct AddUp : SumArguments<Compensated> {
  static constexpr std::string_view name = Compensated ? "add_up_compensated" : "add_up";
  static constexpr Needs needs{0, 0, 0};

  template <class Team, class L>
  PORTABLE static void run(Team& team, Scratch<Team>, Buffers<L> buffers) {
    const Buffer *in = buffers.call.in, *out = buffers.call.out, *rest = in + 1 + Compensated;
    const int first = *static_cast<const int32_t*>(rest[1].data),
              end = *static_cast<const int32_t*>(rest[2].data);
    team.each(buffers.call.rows, [&](int i) {
      L sum = buffers.rows(in[0])[i], error = Compensated ? buffers.rows(in[1])[i] : 0;
      for (int round = first; round < end; round++) {
        const L term = buffers.in_round(rest[0], round)[i] - error, next = sum + term;
        if constexpr (Compensated) error = next - sum - term;
        sum = next;
      }
      buffers.rows(out[0]).set(i, sum);
      if constexpr (Compensated) buffers.rows(out[1]).set(i, error);
    });
  }
};

}  // namespace jblotto
