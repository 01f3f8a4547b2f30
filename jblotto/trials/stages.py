"""A block of trials, as three pure functions: start, advance and finish.

They take and return plain lists of arrays. So what passes between them can be stored or sent to
another machine, whatever classes a user's state is made of.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.games.base import Game
from jblotto.games.comparators import comparator_of
from jblotto.learners.base import Learner
from jblotto.learners.wrapper import has_method
from jblotto.native.calls import Kernel
from jblotto.native.layout import battlefields_of
from jblotto.paths.draws import key_from
from jblotto.settings.curves import CURVE_POINTS, PLAYER_REGRET
from jblotto.tracing.pytrees import plain_array
from jblotto.trials.batches import Batches, no_paths
from jblotto.trials.loops import over_rounds, stride_on
from jblotto.trials.skeleton import (
    Lanes,
    Skeleton,
    as_kind,
    each_trial,
    first_pair,
    in_groups,
    key_kind_of,
)
from jblotto.trials.spans import Spans, spans_of
from jblotto.trials.summing import has_shortcut
from jblotto.trials.switches import best_with_switches
from jblotto.trials.trial import (
    TrialState,
    as_probes_see_it,
    begin,
    conclude,
    make_moves,
    play_round,
    regret_of,
    regrets_of_players,
    role_keys,
)


class _Carry(NamedTuple):
    """The trials' states, with their curves so far."""

    keys: Array  # (trials, 2): the learner's and the game's.
    state: TrialState
    batch: Any  # With the shortcut for batches: the sums of paths, and within a turn an `UnderWay`.
    regret: Array  # (trials, points)
    troops: Array  # (trials, points, battlefields), summed over rounds. Empty on other graphs.
    totals: Any  # The comparator's sums as (trials, points, ...), if switches are counted.
    probes: dict[str, Array]  # Each is (trials, points, ...).
    players: Array | None  # (trials, points, players): their regrets, if an opponent learns.


def _state_axes(skeleton: Skeleton) -> TrialState:
    learner, _ = skeleton.pair
    return TrialState.axes(learner)


def _first_carry(skeleton: Skeleton, lanes: Lanes) -> _Carry:
    _, game = skeleton.pair
    fields = battlefields_of(game.graph)
    trials = len(lanes.trials)
    curve = (trials, len(lanes.grid))
    state = each_trial(skeleton, lanes, begin, out=_state_axes(skeleton))()
    keys = jax.vmap(lambda seed, trial: role_keys(jax.random.fold_in(key_from(seed), trial)))(
        lanes.seeds, lanes.trials
    )
    totals = jax.tree.map(
        lambda sums: jnp.zeros((trials, CURVE_POINTS, *sums.shape[:-1])), _totals(skeleton, state)
    )
    probes = {probe.name: jnp.zeros(curve + probe.shape) for probe in skeleton.probes}
    paths = no_paths(game.graph, trials) if has_shortcut(*first_pair(skeleton, lanes)) else None
    regret, troops = jnp.zeros(curve), jnp.zeros((*curve, fields))
    players = jnp.zeros((*curve, 1 + len(others))) if (others := state.opponents.value) else None
    return _Carry(keys, state, paths, regret, troops, totals, probes, players)


def _totals(skeleton: Skeleton, state: TrialState) -> Any:
    return state.totals.value if skeleton.counts_switches else None


def _flattened(carry: _Carry) -> list[Array]:
    return [plain_array(leaf) for leaf in jax.tree.leaves(carry)]


def rebuilt(skeleton: Skeleton, lanes: Lanes, arrays: list[Array]) -> _Carry:
    """Return the carry that some plain arrays stand for."""
    # Only the first carry's structure is used, so the compiler drops the work of making it.
    leaves, structure = jax.tree.flatten(_first_carry(skeleton, lanes))
    typed = [as_kind(array, key_kind_of(leaf)) for array, leaf in zip(arrays, leaves, strict=True)]
    carry: _Carry = jax.tree.unflatten(structure, typed)
    return carry


def start_trials(skeleton: Skeleton, lanes: Lanes) -> list[Array]:
    """Return the carry before the first round."""
    return _flattened(_first_carry(skeleton, lanes))


def _play_together(
    skeleton: Skeleton,
    lanes: Lanes,
    keys: Array,
    stride: int,
    state: TrialState,
    first: Array,
    last: Array,
) -> TrialState:
    axes = _state_axes(skeleton)
    play = each_trial(skeleton, lanes, play_round, 0, axes, None, out=axes)
    return over_rounds(first, last, lambda number, state: play(keys, state, number), state, stride)


def _play_alone(
    skeleton: Skeleton,
    lanes: Lanes,
    keys: Array,
    stride: int,
    state: TrialState,
    first: Array,
    last: Array,
) -> TrialState:
    """Drop the axis of a single lane, which XLA would otherwise copy the state for every round."""
    axes = jax.tree.broadcast(_state_axes(skeleton), state)
    learner, game = first_pair(skeleton, lanes)
    alone = over_rounds(
        first,
        last,
        lambda number, state: play_round(learner, game, keys[0], state, number),
        jax.tree.map(jnp.squeeze, state, axes),
        stride,
    )
    return jax.tree.map(jnp.expand_dims, alone, axes)


Advance = Callable[[_Carry, Array, Array], _Carry]  # From one round up to another.


def _on_the_state(play: Callable[[TrialState, Array, Array], TrialState]) -> Advance:
    return lambda carry, first, last: carry._replace(state=play(carry.state, first, last))


def _in_batches(batches: Batches, carry: _Carry, first: Array, last: Array) -> _Carry:
    state, batch = batches.play(carry.keys, carry.state, carry.batch, first, last)
    return carry._replace(state=state, batch=batch)


def _along_the_curve(
    skeleton: Skeleton, lanes: Lanes, play: Advance, carry: _Carry, first: Array, last: Array
) -> _Carry:
    """Play from round `first` up to `last`, and stop at each of the curve's rounds to note it."""
    axes = _state_axes(skeleton)
    regrets = each_trial(skeleton, lanes, lambda _, game, state: regret_of(game, state), axes)
    of_players = each_trial(
        skeleton, lanes, lambda _, game, state: regrets_of_players(game, state), axes, out=-1
    )
    switch_grid = lanes.switch_grid if skeleton.counts_switches else lanes.grid

    # The next point's entry is written at every stop, and last of all at its own round.
    def to_next_point(done: Array, before: _Carry) -> tuple[Array, _Carry]:
        point, switch = (lanes.grid <= done).sum(), (switch_grid <= done).sum()
        end = jnp.minimum(jnp.minimum(lanes.grid[point], switch_grid[switch]), last)
        after = play(before, done, end)
        state = after.state
        return end, after._replace(
            regret=_noted(point, before.regret, regrets(state)),
            troops=_noted(point, before.troops, state.troops.value),
            totals=jax.tree.map(partial(_noted, switch), before.totals, _totals(skeleton, state)),
            players=jax.tree.map(lambda old: _noted(point, old, of_players(state)), before.players),
        )

    return _until(last, to_next_point, first, carry)


def _noted(point: Array, curve: Array, now: Array) -> Array:
    """Return curves with one point set to some values, which have the trials last."""
    return lax.dynamic_update_index_in_dim(curve, jnp.moveaxis(now, -1, 0), point, 1)


def read_probes(skeleton: Skeleton, lanes: Lanes, carry: _Carry, done: Array) -> dict[str, Array]:
    """Return each probe's values in the round after `done` rounds, with the trials last.

    The round's moves are made again when it is played, so a probe cannot change a trial.
    """

    def of_trial(learner: Learner, game: Game, keys: Array, state: TrialState) -> Any:
        moves = make_moves(learner, game, keys, state, done)
        now = as_probes_see_it(learner, game, state, moves, done)
        return {probe.name: probe(now) for probe in skeleton.probes}

    axes, state = (0, _state_axes(skeleton)), carry.state
    if carry.batch is not None:
        state = Batches(skeleton, lanes).as_defined(state, carry.batch, done)
    return dict(in_groups(skeleton, lanes, of_trial, axes, (carry.keys, state)))


def _with_probes(
    skeleton: Skeleton, lanes: Lanes, advance: Advance, carry: _Carry, first: Array, last: Array
) -> _Carry:
    """Advance, and stop before each of the curve's rounds to read the probes."""
    trials = len(lanes.trials)

    def to_next_reading(done: Array, before: _Carry) -> tuple[Array, _Carry]:
        point, following = (lanes.grid <= done).sum(), (lanes.grid <= done + 1).sum()
        values = lax.cond(
            following > point,
            lambda: read_probes(skeleton, lanes, before, done),
            lambda: {each.name: jnp.zeros((*each.shape, trials)) for each in skeleton.probes},
        )
        probes = jax.tree.map(partial(_noted, point), before.probes, values)
        end = jnp.minimum(jnp.append(lanes.grid - 1, last)[following], last)
        return end, advance(before._replace(probes=probes), done, end)

    return _until(last, to_next_reading, first, carry)


def _until(
    last: Array, step: Callable[[Array, _Carry], tuple[Array, _Carry]], done: Array, carry: _Carry
) -> _Carry:
    """Repeat a step, which returns the rounds that are done after it, until `last` are done."""
    _, after = lax.while_loop(lambda now: now[0] < last, lambda now: step(*now), (done, carry))
    return after


def advance_trials(
    skeleton: Skeleton,
    lanes: Lanes,
    carry: list[Array],
    rounds: Array,
    kernel: Kernel | None = None,
    platform: str = "cpu",
) -> tuple[list[Array], Array]:
    """Play from the first of two `rounds` to the second. Return the carry and the faults.

    With a kernel, a learner and a game that allow it play whole spans of rounds in one call.
    The shortcut for batches needs none, and takes only a CPU's.
    """
    start = rebuilt(skeleton, lanes, carry)
    stride = stride_on(platform)
    spans = None if kernel is None else spans_of(skeleton, lanes, kernel, stride)
    advance: Advance
    if start.batch is not None:
        batches = Batches(skeleton, lanes, kernel, platform)
        start = start._replace(batch=batches.resumed(start.state.learner.held, start.batch))
        advance = partial(_along_the_curve, skeleton, lanes, partial(_in_batches, batches))
    elif spans is None:
        round_by_round = _play_alone if len(lanes.trials) == 1 else _play_together
        play = partial(round_by_round, skeleton, lanes, start.keys, stride)
        advance = partial(_along_the_curve, skeleton, lanes, _on_the_state(play))
    else:
        advance = partial(_in_spans, spans)
    if skeleton.probes:
        advance = partial(_with_probes, skeleton, lanes, advance)
    first, last = rounds
    after = advance(start, first, last)
    if after.batch is not None:  # The last turn ends a batch, so its held state has every round.
        learnt = after.state.learner._replace(running=after.state.learner.held)
        after = after._replace(state=after.state._replace(learner=learnt), batch=after.batch.paths)
    return _flattened(after), after.state.faults


def _in_spans(spans: Spans, carry: _Carry, first: Array, last: Array) -> _Carry:
    def one_span(now: tuple[Array, _Carry]) -> tuple[Array, _Carry]:
        done, before = now
        end = spans.end_after(done, last)
        state, add_up = spans.play(before.keys, before.state, done, end)
        played = before._replace(state=state)
        return end, _along_the_curve(
            spans.skeleton, spans.lanes, _on_the_state(add_up), played, done, end
        )

    return lax.while_loop(lambda now: now[0] < last, one_span, (first, carry))[1]


class Outputs(NamedTuple):
    """What finished trials leave. Every array has a row for each lane."""

    figures: dict[str, Any]  # The same for every game.
    summary: dict[str, Any]  # The game's own, and the learner's.
    regret_curves: Any
    troop_curves: Any
    probe_curves: Any  # A dict. It has the players' regrets too.
    switching_regrets: Any  # Column K is against the best sequence with at most K changes. Or None.


def finish_trials(skeleton: Skeleton, lanes: Lanes, carry: list[Array]) -> Outputs:
    """Return the trials' figures and curves, after the last round."""
    rounds = lanes.grid[-1]
    last = rebuilt(skeleton, lanes, carry)

    def figures(learner: Any, game: Game, state: TrialState) -> tuple[Any, Any]:
        trial = conclude(learner, game, state, rounds)
        common = {
            "regret": trial.regret,
            "mean_loss": trial.mean_loss,
            "best_loss": trial.best_loss,
            "recommended": trial.recommended.astype(jnp.int32),
            "solver_steps": state.solver_steps.value / rounds,
        }
        if others := state.opponents.value:
            losses = jnp.array([state.loss.value, *(loss for loss, _ in others)])
            common |= {
                "player_loss": losses / rounds,
                PLAYER_REGRET: regrets_of_players(game, state),
            }
        hers = learner.summary(state.learner) if has_method(learner, "summary") else {}
        return common, game.summary(state.game) | hers

    common, summary = each_trial(skeleton, lanes, figures, _state_axes(skeleton))(last.state)
    switching = None
    if skeleton.counts_switches:
        points = 1 + (lanes.switch_grid < rounds).sum()

        def best(_: Learner, game: Game, totals: Any) -> Array:
            return best_with_switches(comparator_of(game).best_loss, totals, points)

        best_losses = each_trial(skeleton, lanes, best, 0)(last.totals)
        switching = last.state.loss.value[:, None] - best_losses
    curves = last.probes | ({} if last.players is None else {PLAYER_REGRET: last.players})
    return Outputs(common, summary, last.regret, last.troops, curves, switching)
