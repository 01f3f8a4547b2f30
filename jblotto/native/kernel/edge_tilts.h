// Tilt the log-weights w by an estimate of every edge's loss, from the total loss of one path.
#pragma once

#include "chains.h"
#include "convergence.h"

namespace jblotto {

// Takes rate * Q p from w, and returns this member's part of the learnt mean of Q p.
template <class Team, class Edges, class Mix, class L>
PORTABLE L tilt_by_flow(Team& team, Edges w, const Mix& mix, const Path<Team>& path, L rate) {
  // Q p is zero but on the edges that leave the path's nodes.
  L mean;
  team.each_node([&](int v) {
    if (!path.passes(v)) return;
    const L A = mix.A(v), B = mix.B(v), here = path.mask(v);
    L s, t;  // The two steps along the path.
    path.exits(v, [&](int e, L taken) { s += taken * mix.s[e], t += taken * mix.t[e]; });
    const L per_x = only(here, 1 / (A * s + B * t)), per_X = v ? only(here, 1 / (A + B)) : 0;
    L left = path.exit[v];
    for (int e : team.leaving(v)) {
      left = left - 1, w.add(e, rate * if_equal(left, 0, per_X - per_x, per_X));
    }
    mean += mix.learnt_visits[v] * (s * per_x - per_X);
  });
  return mean;
}

// Adds rate * (1 / x_e - 1 / x_tail) to w. Along a path, that sums to rate times its leverage.
template <class Team, class Edges, class Mix, class L>
PORTABLE void reward_leverage(Team& team, Edges w, const Mix& mix, L rate) {
  team.each_node([&](int v) {
    const auto x = mix(v);
    const L of_tail = v ? rate / (mix.A(v) + mix.B(v)) : 0;
    for (int e : team.leaving(v)) w.add(e, rate / x(e) - of_tail);
  });
}

// The two chains' shares of a node's visits X, and 1 / X.
template <class L>
struct Shares {
  L per_X, a, b;
  PORTABLE Shares(L A, L B) : per_X(1 / (A + B)), a(A * per_X), b(B * per_X) {}
  // X / x for an edge with these two steps. Unlike 1 / x, two of them multiply with no overflow.
  PORTABLE L X_per_x(L s, L t) const { return 1 / (a * s + b * t); }
};

constexpr Needs needs_to_tilt_exactly{1, 11, 0}, more_for_a_sum{1, 1, 0};

// Takes rate * z from w, where z solves C z = p, by conjugate gradients on the nodes. The target p
// is a `Path` or a `SumOfPaths`.
template <class Team, class Edges, class Mix, class Paths, class L>
PORTABLE Info<L> tilt_exactly(Team& team, Scratch<Team> scratch, const Call& call, Edges w,
                              const Mix& mix, const Paths& path, L rate) {
  using T = typename L::Real;
  const Graph& graph = team.graph;
  const int N = graph.nodes;
  // What the solver reads most comes first. `pi` is kept without its factor 1 / (X H).
  const auto U_step = scratch.take(N), pushed = scratch.take(N), per_XH = scratch.take(N),
             C = scratch.take(N), c = scratch.take(N), d = scratch.take(N),
             residual = scratch.take(N), direction = scratch.take(N), image = scratch.take(N),
             F = scratch.take(N), U = scratch.take(N), pi = scratch.take(graph.edges);
  const auto arriving = team.sums_at_heads(image, weighted(pi, pushed));
  // A sum's terms of the right-hand side, which gather at the heads. One path needs no such room.
  const auto sent = scratch.take(Paths::is_a_sum ? graph.edges : 0);
  [[maybe_unused]] const auto received = [&] {
    const auto terms = [=](int) { return [=](int e) { return sent[e]; }; };
    if constexpr (Paths::is_a_sum)
      return team.sums_at_heads(scratch.take(N), terms);
    else
      return terms;
  }();
  team.each(N, [&](int v) {
    U_step.set(v, 0), residual.set(v, 0), direction.set(v, 0), F.set(v, 0), U.set(v, 0);
  });

  // The third chain, pi, and the coefficients of the nodes.
  const L gamma = mix.gamma;
  L leverage;
  team.forward([&](int v) {
    const Shares<L> shares(mix.A(v), mix.B(v));
    L XH, gap;
    for (int e : team.leaving(v)) {
      const L s = mix.s[e], t = mix.t[e], per = shares.X_per_x(s, t), third = s * t * per;
      pi.set(e, third), XH += third, gap += (s - t) * (s - t) * per;
    }
    const L norm = only(XH, 1 / XH), both = mix.A(v) * shares.b;
    per_XH.set(v, norm), C.set(v, both * XH), d.set(v, gap * norm * shares.per_X);
    c.set(v, v ? arriving.collect(v) : gamma * (1 - gamma));
    pushed.set(v, both), arriving.offer(v);

    // The right-hand side, and the estimate's term p / x. For one path, both are 0 off that path.
    if constexpr (Paths::is_a_sum) {
      L through, gaps, squares;
      for (int e : team.leaving(v)) {
        const L s = mix.s[e], t = mix.t[e], p = path.weight[e], per = p * shares.X_per_x(s, t);
        sent.set(e, 0 - shares.b * t * per), w.add(e, 0 - rate * shares.per_X * per);
        through += p, gaps += (t - s) * per, squares += p * per;
      }
      const L interior = v ? through : 0;
      U.set(v, gaps * shares.per_X * norm), path.through.set(v, through);
      residual.set(v, interior * shares.b + received.collect(v)), received.offer(v);
      leverage += (squares - interior * interior) * shares.per_X;
    } else if (path.passes(v)) {
      L s, t;
      path.exits(v, [&](int e, L taken) { s += taken * mix.s[e], t += taken * mix.t[e]; });
      const L per = only(path.exit[v], shares.X_per_x(s, t)), interior = v ? path.mask(v) : 0;
      const L ahead = 0 - shares.b * t * per, charge = 0 - rate * shares.per_X * per;
      path.exits(v, [&](int e, L taken) {
        residual.add(graph.head[e], taken * ahead), w.add(e, taken * charge);
      });
      U.set(v, (t - s) * per * shares.per_X * norm), residual.add(v, interior * shares.b);
      leverage += (per - interior) * shares.per_X;
    }
  });
  team.backward([&](int v) { U.add(v, sum_onward(team, v, pi, U) * per_XH[v]); });
  L size;
  team.forward([&](int v) {
    const L own = residual[v] - c[v] * U[v] + arriving.collect(v);
    pushed.set(v, (own + C[v] * U[v]) * per_XH[v]), arriving.offer(v);
    residual.set(v, own), size += d[v] * own * own;
  });

  // Solve (I + G d) F = residual.
  const L tolerance = T(call.tolerance * call.tolerance) * gamma * path.is_whole();
  Convergence<L> solve{team.sum(size), tolerance * team.sum(leverage)};
  for (int step = 0; step < call.max_steps && solve.goes_on(team); step++) {
    L curvature, next_size;
    team.backward([&](int v) {
      const L along = residual[v] + solve.momentum * direction[v];
      const L onward = sum_onward(team, v, pi, U_step) * per_XH[v];
      direction.set(v, along), U_step.set(v, onward + d[v] * along);
      pushed.set(v, C[v] * onward), image.set(v, 0);
    });
    team.forward([&](int v) {
      const L own = arriving.collect(v) - c[v] * U_step[v], times = direction[v] - own;
      pushed.set(v, (own + pushed[v]) * per_XH[v]), arriving.offer(v);
      image.set(v, times), curvature += d[v] * direction[v] * times;
    });
    const L length = solve.length(team.sum(curvature));
    team.each_node([&](int v) {
      const L left = residual[v] - length * image[v];
      F.add(v, length * direction[v]), U.add(v, length * U_step[v]), residual.set(v, left);
      next_size += d[v] * left * left;
    });
    solve.step_to(team.sum(next_size));
  }

  const Info<L> info = solve.info_of_mixture(tolerance);
  rate = if_greater(info.failed, 0, T(NAN), rate);
  team.each_node([&](int v) {
    const Shares<L> shares(mix.A(v), mix.B(v));
    const L scale = rate * shares.per_X, by_gap = scale * F[v], by_t = rate * shares.b, here = U[v];
    const L by_node = v ? scale * path.mask(v) : rate * gamma * here;
    for (int e : team.leaving(v)) {
      const L s = mix.s[e], t = mix.t[e];
      const L change = (s - t) * by_gap + t * by_t * (U[graph.head[e]] - here);
      w.add(e, by_node + change * shares.X_per_x(s, t));
    }
  });
  return info;
}

}  // namespace jblotto
