// The scalars of conjugate gradients, which the three solvers share.
#pragma once

#include "call.h"

namespace jblotto {

// How an update went, as in Python's `Info`.
template <class L>
struct Info {
  L failed, steps;
};

// A lane that has converged stands still, so that no trial depends on its neighbours.
template <class L>
struct Convergence {
  L size, goal;  // The residual's squared norm under the preconditioner, and where to stop.
  L momentum = 0, steps = 0;

  template <class Team>
  PORTABLE bool goes_on(Team& team) const {
    return team.any(any_greater(size, goal));
  }
  // How far to go along a direction.
  PORTABLE L length(L curvature) const { return if_greater(size, goal, size / curvature, 0); }
  PORTABLE void step_to(L next_size) {
    momentum = if_greater(size, goal, next_size / size, 0);
    steps += if_greater(size, goal, 1, 0), size = if_greater(size, goal, next_size, size);
  }
  PORTABLE Info<L> info() const {
    return {if_greater(size, goal, 1, is_not_finite(size + goal)), steps};
  }
  // A mixture's tolerance is 0 if it does not explore, or if the play is no path. Both fail.
  PORTABLE Info<L> info_of_mixture(L tolerance) const {
    return {if_greater(tolerance, 0, info().failed, 1), steps};
  }
};

}  // namespace jblotto
