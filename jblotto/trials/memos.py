"""Whether a learner learns from a random draw that her `log_probability` does not describe."""

from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.learners.base import Learner, reveal
from jblotto.learners.wrapper import has_method
from jblotto.tracing.authors import is_all_built_in
from jblotto.trials.jumps import NOISE, labels_in
from jblotto.trials.steps import Program, Step, Value

NO_OTHER_DRAW = (
    "its memo or its update uses a random draw besides the play, and log_probability describes "
    "the play alone; keep such draws out of the memo, and let update work from feedback.play"
)

# The steps that turn a path, or the number of an arm, into a play.
_LOOK_UPS = ("gather", "dynamic_slice")
_RESPELLINGS = (
    *("convert_element_type", "broadcast_in_dim", "reshape", "squeeze", "pvary", "concatenate"),
    *("lt", "gt", "eq", "select_n", "add", "sub", "mul", "scatter", "scatter-add", *_LOOK_UPS),
)
_DRAWN, _OF_STATE = "drawn", "of the state"


def draws_besides_her_play(learner: Learner) -> bool:
    """Return whether she has a log-probability, and her memo or next state holds another draw."""
    if is_all_built_in(learner) or not has_method(learner, "log_probability", for_her_act=True):
        return False
    graph = learner.graph

    def one_round(key: Array, state: Any, table: Array) -> tuple[Array, Any, Any]:
        play, memo = learner.act(state, key)
        feedback = reveal(learner, play, table.sum(), table)
        return play, memo, learner.update(state, memo, feedback)[0]

    inputs = jax.eval_shape(
        lambda: (jax.random.key(0), learner.init(), jnp.zeros(graph.table_shape))
    )
    program = Program(jax.make_jaxpr(one_round)(*inputs))
    play, *kept = program.outputs
    labels = _label_sources(program, same_as_play=_spellings_of(play, program, graph.num_edges))
    return any(_DRAWN in labels[value] for value in kept)


def _label_sources(program: Program, same_as_play: set[Value]) -> dict[Value, set[str]]:
    """Label what depends on a draw and what on the state, other than through the play."""
    key, *others = program.inputs
    labels = defaultdict(set, {key: {_DRAWN}} | {each: {_OF_STATE} for each in others})

    def rule(step: Step, result: Value) -> set[str]:
        if result in same_as_play:
            return set()
        is_a_draw = not result.is_key and any(each.is_key for each in step.operands)
        return set().union(*(labels[each] for each in step.operands), [_DRAWN] * is_a_draw)

    program.spread(labels, rule)
    return labels


def _spellings_of(play: Value, program: Program, edges: int) -> set[Value]:
    """Return the play, and any path or arm's number that it was made from, with nothing else."""
    sources, noise = _label_sources(program, set()), labels_in(program, [])
    spellings, needed = {play}, {play}
    for step in reversed(program.steps):
        if needed.isdisjoint(step.results):
            continue
        takes_a_part = step.name in _LOOK_UPS and sources[step.operands[0]]
        if step.name not in _RESPELLINGS or takes_a_part:
            break
        needed = needed - {*step.results} | {each for each in step.operands if sources[each]}
        if len(needed) == 1:
            (only,) = needed
            if NOISE not in noise[only] and only.type.shape in ((), (edges,)):
                spellings.add(only)
            if only.type.shape == () and only.type.dtype == bool:
                break  # A coin does not tell which of many numbers it was made from.
    return spellings
