// Tilt the log-weights w by a table of losses, or by an estimate of one.
#pragma once

#include "chains.h"
#include "convergence.h"

namespace jblotto {

// Takes from each edge's log-weight the rate times its entry of a table.
template <class Team, class Edges, class Table, class L>
PORTABLE void charge(Team& team, Edges w, Table table, L rate) {
  team.each(team.graph.edges, [&](int e) { w.set(e, w[e] - rate * table[team.graph.entry[e]]); });
}

// Calls use(i, chance) with the chance that a play uses each entry of the table.
template <class Team, class Marginals, class Use>
PORTABLE void with_chances(Team& team, typename Team::Array inbox, Marginals marginals, Use use) {
  const auto chances = team.sums_at_entries(inbox, marginals);
  team.each_node([&](int v) { chances.offer(v); });
  team.each(team.graph.entries, [&](int i) { use(i, chances.collect(i)); });
}

constexpr Needs needs_to_tilt_pooled{0, 7, 6};

// Charges the table z with Sigma z = phi(path), where Sigma = E[phi phi'], on a Blotto graph.
template <class Team, class Edges, class Mix, class Paths, class L>
PORTABLE Info<L> tilt_pooled(Team& team, Scratch<Team> scratch, const Call& call, Edges w,
                             const Mix& mix, const Paths& path, L rate) {
  using T = typename L::Real;
  const Graph& graph = team.graph;
  const int N = graph.nodes, K = graph.entries, columns = K / graph.battlefields;
  // For each chain, the direction's mean sum after a node, and its sum before it times the visits.
  const auto direction = scratch.take(K), after_s = scratch.take(N), after_t = scratch.take(N),
             before_s = scratch.take(N), before_t = scratch.take(N), row_sum = scratch.take(N),
             per_chance = scratch.take(K), residual = scratch.take(K), image = scratch.take(K),
             solution = scratch.take(K), inbox = scratch.take(K);

  path.mark(residual);
  with_chances(team, inbox, mix, [&](int i, L chance) {
    per_chance.set(i, only(chance, 1 / chance)), direction.set(i, 0), solution.set(i, 0);
  });
  team.once([&] { after_s.set(N - 1, 0), after_t.set(N - 1, 0); });

  // The preconditioner is Sigma's inverse, if the battlefields were independent.
  const T centring = 1 - T(1) / graph.battlefields;
  const auto residuals_size = [&] {
    L size;
    team.each(graph.battlefields, [&](int row) {
      L sum, squares;
      for (int i = row * columns; i < (row + 1) * columns; i++) {
        sum += residual[i], squares += residual[i] * residual[i] * per_chance[i];
      }
      row_sum.set(row, sum), size += squares - centring * sum * sum;
    });
    return team.sum(size);
  };

  const auto own = [=, entry = graph.entry](int e) { return direction[entry[e]]; };
  const auto arriving_s = team.sums_at_heads(scratch.take(N), [=](int v) {
    return
        [=, before = before_s[v], A = mix.A(v)](int e) { return mix.s[e] * (before + A * own(e)); };
  });
  const auto arriving_t = team.sums_at_heads(scratch.take(N), [=](int v) {
    return
        [=, before = before_t[v], B = mix.B(v)](int e) { return mix.t[e] * (before + B * own(e)); };
  });
  const auto product = team.sums_at_entries(inbox, [=, head = graph.head](int v) {
    return [=, so_far_s = before_s[v], so_far_t = before_t[v], A = mix.A(v), B = mix.B(v)](int e) {
      return mix.s[e] * (so_far_s + A * (own(e) + after_s[head[e]])) +
             mix.t[e] * (so_far_t + B * (own(e) + after_t[head[e]]));
    };
  });

  const L size = residuals_size();
  const L tolerance = T(call.tolerance * call.tolerance) * mix.gamma * path.is_whole();
  Convergence<L> solve{size, tolerance * size};
  for (int step = 0; step < call.max_steps && solve.goes_on(team); step++) {
    team.each(K, [&](int i) {
      const L preconditioned = residual[i] * per_chance[i] - centring * row_sum[i / columns];
      direction.set(i, preconditioned + solve.momentum * direction[i]);
    });
    team.backward([&](int v) {
      L sum_s, sum_t;
      for (int e : team.leaving_in_any_order(v)) {
        sum_s += mix.s[e] * (own(e) + after_s[graph.head[e]]);
        sum_t += mix.t[e] * (own(e) + after_t[graph.head[e]]);
      }
      after_s.set(v, sum_s), after_t.set(v, sum_t);
    });
    team.forward([&](int v) {
      before_s.set(v, arriving_s.collect(v)), before_t.set(v, arriving_t.collect(v));
      arriving_s.offer(v), arriving_t.offer(v), product.offer(v);
    });
    L curvature;
    team.each(K, [&](int i) {
      const L times = product.collect(i);
      image.set(i, times), curvature += direction[i] * times;
    });
    const L length = solve.length(team.sum(curvature));
    team.each(K, [&](int i) {
      solution.add(i, length * direction[i]), residual.add(i, 0 - length * image[i]);
    });
    solve.step_to(residuals_size());
  }

  const Info<L> info = solve.info_of_mixture(tolerance);
  charge(team, w, solution, if_greater(info.failed, 0, T(NAN), rate));
  return info;
}

}  // namespace jblotto
