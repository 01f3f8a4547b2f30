"""The expected regret, as a function whose derivatives are unbiased.

A sampled play is a step function of the learner's numbers, so the regret of a trial has a gradient
of zero. What those numbers change is the probability of the trial. So each round's regret is
multiplied by exp(L - stop_gradient(L)), where L is the log-probability of all players' draws that
it depends on. That factor is 1, and its derivatives are those of the probability.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PRNGKeyArray, Scalar

from jblotto.errors import InputError
from jblotto.games.base import Game, is_additive
from jblotto.games.comparators import comparator_of, require_regret
from jblotto.games.players import learner_in, opponents_in
from jblotto.learners.base import Learner
from jblotto.learners.exploring import with_distributions
from jblotto.learners.wrapper import has_method, name_of
from jblotto.native.library import kernels_scope
from jblotto.settings.model import Count, Model
from jblotto.tracing import meshes
from jblotto.tracing.dependence import LEARNER_ACTS, LEARNS, OPPONENT_ACTS
from jblotto.tracing.forking import uses_jax
from jblotto.tracing.precision import full_precision
from jblotto.tracing.pytrees import with_fresh_views
from jblotto.trials.edits import following_edits
from jblotto.trials.float32 import require_precision
from jblotto.trials.jumps import watched
from jblotto.trials.memos import NO_OTHER_DRAW, draws_besides_her_play
from jblotto.trials.scores import (
    is_scored,
    log_probability_of,
    opponents_score,
    refusing_a_chance_of_zero,
)
from jblotto.trials.trial import (
    Sum,
    TrialState,
    begin,
    make_moves,
    role_keys,
    settle_round,
)

_UNSCORED = (
    "the expected regret has no gradient here: {} makes a random choice that depends on what is "
    "differentiated, and gives no log-probability of it; hold those arrays fixed with "
    "jax.lax.stop_gradient before the call, or compare values of expected_regret under one key. "
    "Scatter, MixedStrategy and a learning opponent with a log_probability can be differentiated"
)


class _Sizes(Model):
    rounds: Count
    trials: Count


class _Carry(NamedTuple):
    """All that the trials carry from round to round. Every array has a row for each."""

    state: TrialState
    log_probability: Array  # L - stop_gradient(L) for the plays so far: 0, with L's derivatives.
    best_loss: Array  # Of the best fixed play so far.
    regret: Sum


def require_log_probability(learner: Learner) -> None:
    """Refuse a learner whose expected regret cannot be differentiated."""
    if not has_method(learner, "log_probability", for_her_act=True):
        raise InputError(
            f"{name_of(learner)} gives no log-probability of the plays that its act draws, "
            "so its expected regret has no gradient here; write its method "
            "log_probability(state, memo, play), or choose a learner such as flow"
        )


def _one_round(
    learner: Any, game: Game, keys: Array, carry: _Carry, number: Array
) -> tuple[_Carry, Array, Array]:
    """Play one trial's round. Return its regret, and the log-probability that this depends on."""
    moves = make_moves(learner, game, keys, carry.state, number)
    state = settle_round(learner, game, carry.state, moves, number)
    own = log_probability_of(learner, moves.state, moves.memo, moves.play)
    before_play = carry.log_probability + opponents_score(game, carry.state.game, moves.game_memo)
    so_far = before_play + (own - lax.stop_gradient(own))

    if has_method(learner, "edge_marginals", for_her_act=True) and is_additive(game):
        # The mean loss over this round's play is less noisy, and does not depend on that play.
        losses = game.graph.edge_losses(jnp.broadcast_to(moves.table, game.graph.table_shape))
        with jax.named_scope(LEARNS):
            loss = (learner.edge_marginals(moves.state, moves.memo) * losses).sum()
        depends_on = before_play
    else:
        loss, depends_on = game.loss(moves.table, moves.play), so_far
    best_loss = comparator_of(game).best_loss(state.totals.value)
    regret = loss - (best_loss - carry.best_loss)
    return _Carry(state, so_far, best_loss, carry.regret), regret, depends_on


def _scan_in_little_memory(step: Callable[[Any, Array], Any], carry: Any, rounds: int) -> Any:
    """Run step(carry, number) for each round. A gradient keeps about 2 √rounds carries."""
    root = math.isqrt(rounds)
    # Stretches whose length divides the rounds need no test for the end in each round.
    length = next((each for each in range(root, root // 2, -1) if rounds % each == 0), root)

    def one_round(carry: Any, number: Array) -> tuple[Any, None]:
        if rounds % length == 0:
            return step(carry, number), None
        return meshes.cond(number < rounds, step, lambda carry, _: carry, carry, number), None

    def stretch(carry: Any, first: Array) -> tuple[Any, None]:
        return meshes.scan(one_round, carry, first + jnp.arange(length, dtype=jnp.int32))

    firsts = length * jnp.arange(math.ceil(rounds / length), dtype=jnp.int32)
    return meshes.scan(jax.checkpoint(stretch, prevent_cse=False), carry, firsts)[0]


@uses_jax
def expected_regret(
    key: PRNGKeyArray, learner: Learner, game: Game, rounds: int, trials: int = 32
) -> Scalar:
    """Estimate a learner's expected regret, with derivatives that are unbiased too.

    Differentiate it in any array of the learner, such as γ, η or the weights of a neural policy,
    or in any array of the game. A gradient that would be biased is refused: that is one in an array
    which steers a random choice, unless the choice is that of a `Scatter`, a `MixedStrategy` or a
    learner with a log-probability. The memory of a gradient grows as √rounds. Precision follows
    JAX's rules.

    The learner needs a method `log_probability(state, memo, play)`, which every built-in one has
    but `Thompson`, `SemiThompson`, `Ftpl` and `LinUcb`. A method `edge_marginals(state, memo)`
    lowers the noise in an additive game.

    Args:
        key: A JAX PRNG key. With `key(s)`, the trials are those of `simulate(seed=s)`.
        learner: A learner that gives the log-probability of its plays.
        game: Any game on the same graph.
        rounds: The number of rounds in a trial.
        trials: The number of trials to average. Each is measured against the mean of the others,
            so the gradient of a single trial is far noisier than that of two.

    Returns:
        A scalar, in the learner's unit of loss. It is NaN if a trial failed.

    References:
        Foerster and others (2018), "DiCE: the infinitely differentiable Monte Carlo estimator".

    >>> import jblotto as jb
    >>> hedge, game = jb.prepare(troops=1, battlefields=2, learner="hedge", adversary="2-0")
    >>> def regret(eta):
    ...     learner = jb.learners.Hedge(hedge.graph, eta=eta)
    ...     return expected_regret(jax.random.key(0), learner, game, rounds=2, trials=2)
    >>> print(f"{regret(0.0):.4f} {jax.grad(regret)(0.0):.4f}")
    0.2500 -0.0156
    """
    sizes = _Sizes.checked(rounds=rounds, trials=trials)
    require_log_probability(learner)
    require_regret(game)
    game._require_horizon(sizes.rounds)
    require_precision(learner, game, sizes.rounds, sizes.trials)
    learner, game = with_fresh_views((learner, game))
    with full_precision(), kernels_scope(None):
        regret: Array = _expected_regret(key, learner, game, sizes.rounds, sizes.trials)
    return refusing_a_chance_of_zero(regret, game)


@following_edits
@meshes.with_auto_axes
def _expected_regret(key: Array, learner: Learner, game: Game, rounds: int, trials: int) -> Array:
    regret, watch = watched(_estimate, key, learner, game, rounds, trials)
    scored, names = [LEARNER_ACTS], {}
    for number, opponent in enumerate(opponents_in(game)):
        scope, rival = OPPONENT_ACTS.format(number), learner_in(opponent)
        names[scope] = f"the opponent {type(opponent if rival is None else rival).__name__}"
        if is_scored(opponent) and (rival is None or not draws_besides_her_play(rival)):
            scored.append(scope)
    names |= {LEARNER_ACTS: name_of(learner), LEARNS: "a learner", "/": type(game).__name__}
    draws_more = draws_besides_her_play(learner)

    def refusal(jumps: set[str]) -> str | None:
        if draws_more:
            return f"{names[LEARNER_ACTS]}'s expected regret has no gradient: {NO_OTHER_DRAW}"
        culprits = (name for scope, name in names.items() if any(scope in each for each in jumps))
        return _UNSCORED.format(next(culprits)) if jumps else None

    return watch.guard(refusal, scored) * jnp.asarray(regret)


def _estimate(key: Array, learner: Learner, game: Game, rounds: int, trials: int) -> Array:
    learner, game = with_distributions((learner, game))
    keys = jax.vmap(lambda trial: role_keys(jax.random.fold_in(key, trial)))(jnp.arange(trials))
    axes = _Carry(TrialState.axes(learner), 0, 0, 0)  # type: ignore[arg-type]

    def first_carry() -> _Carry:
        state = begin(learner, game)
        return _Carry(state, jnp.zeros(()), jnp.zeros(()), Sum.zeros(0.0))

    def step(carry: _Carry, number: Array) -> _Carry:
        each_trial = jax.vmap(
            lambda keys, carry: _one_round(learner, game, keys, carry, number),
            (0, axes),
            (axes, 0, 0),
        )
        carry, regrets, log_probabilities = each_trial(keys, carry)
        # The other trials' mean does not depend on this trial's plays, so it adds no bias.
        baselines = lax.stop_gradient((regrets.sum() - regrets) / max(trials - 1, 1))
        weighted = baselines + jnp.exp(log_probabilities) * (regrets - baselines)
        return carry._replace(regret=carry.regret.plus(weighted))

    start = jax.vmap(first_carry, out_axes=axes, axis_size=trials)()
    end = _scan_in_little_memory(step, meshes.varying_with(start, key, learner, game), rounds)
    # As a factor, NaN reaches the gradient too.
    return end.regret.value.mean() * jnp.where(end.state.failed, jnp.nan, 1)
