"""One run, from its settings to its result."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jblotto.api.opponents import build_blotto
from jblotto.api.players import Tuned, build_learner
from jblotto.api.sources import Sources
from jblotto.errors import InputError
from jblotto.files.disk import PathLike, require_writable
from jblotto.files.results import save_result
from jblotto.games.base import Game
from jblotto.games.self_play import SelfPlay
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag
from jblotto.learners.base import Learner
from jblotto.progress import progress_bar
from jblotto.settings.run import OBJECT, Execution, Settings
from jblotto.simulation.blocks import TrialRange
from jblotto.simulation.driver import drive, local_workers
from jblotto.simulation.jobs import Job, plan_blocks
from jblotto.simulation.kernel import CURVE_POINTS
from jblotto.simulation.results import dataset_of
from jblotto.simulation.tally import RunMetadata, Tally, runs_of, tallies_of

if TYPE_CHECKING:
    import xarray as xr

MAX_RESULT_NUMBERS = 200_000_000
_TALLIES_BEFORE_MERGING = 2_000


class Setup(NamedTuple):
    """A run that is ready to start."""

    job: Job
    facts: RunMetadata


def _separate(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings with a label in place of each object, and the objects by label."""
    objects: dict[str, Any] = {}

    def label(value: Any) -> Any:
        if value is None or isinstance(value, str | os.PathLike | Mapping):
            return value
        name = f"{OBJECT}{type(value).__name__}"
        name += f"#{len(objects) + 1}" if name in objects else ""
        objects[name] = value
        return name

    settings = dict(given)
    if isinstance(settings.get("graph"), BlottoGraph):
        settings = settings.pop("graph").budget.model_dump() | settings
    elif isinstance(learner := settings.get("learner"), Learner) and not {"troops", "graph"} & set(
        settings
    ):
        return _separate(settings | {"graph": learner.graph})
    if not isinstance(settings.get("graph"), Dag | str | os.PathLike | None):
        raise InputError("graph must be a file, or come from blotto_graph or dag")
    for key in {"graph", "losses", "learner", "exploration", "adversary"} & set(settings):
        several = key == "adversary" and isinstance(settings[key], list | tuple)
        settings[key] = list(map(label, settings[key])) if several else label(settings[key])
    return settings, objects


def set_up(settings: Settings, sources: Sources) -> Setup:
    """Build the game and the learner, and gather what the result will record."""
    sources.inputs = {}
    graph = sources.graph(settings)
    game: Game
    if isinstance(graph, BlottoGraph):
        game = blotto = build_blotto(graph, settings, sources)
        labels = list(settings.names or range(1, graph.battlefields + 1))
        facts = RunMetadata(settings.recorded(), labels=labels, values=blotto.values.tolist())
    else:
        assert isinstance(graph, Dag)
        game = table = sources.loss_table(settings, graph)
        if len(table.rows) < settings.rounds:
            sources.note_once(
                f"the losses have {len(table.rows):,} rows, so they are played over again"
            )
        names, order = sources.edge_list(settings).names, graph.node_levels[graph.tails].tolist()
        facts = RunMetadata(
            settings.recorded(),
            labels=names,
            route_order=order,
            unit=float(table.unit),
            offset=float(table.offset),
        )

    numbers = 4 + len(facts.labels or ()) + CURVE_POINTS * settings.keep_curves
    numbers += graph.num_edges + game.their_graph.num_edges if isinstance(game, SelfPlay) else 0
    if settings.trials * numbers > MAX_RESULT_NUMBERS:
        raise InputError(
            f"the result of {settings.trials:,} trials is too large; this game takes at most "
            f"{MAX_RESULT_NUMBERS // numbers:,}"
        )

    given = sources.objects.get(settings.learner)
    if given is not None and not (isinstance(given, Learner) and given.graph == graph):
        raise InputError(f"learner must be a name, or a Learner made for {graph!r}")
    tuned = (
        build_learner(settings.learner_choice, graph, settings, sources)
        if given is None
        else _as_given(given)
    )
    bound = None if tuned.bound is None else tuned.bound * facts.unit
    facts = facts._replace(gamma=tuned.gamma, eta=tuned.eta, bound=bound, inputs=sources.inputs)
    return Setup(Job(tuned.learner, game, settings.rounds, settings.seed, settings.dtype), facts)


def _as_given(learner: Learner) -> Tuned:
    rates = [getattr(learner, name, None) for name in ("gamma", "eta")]
    gamma, eta = (
        float(rate)
        if isinstance(rate, float | np.ndarray | jax.Array) and np.ndim(rate) == 0
        else None
        for rate in rates
    )
    return Tuned(learner, gamma, eta)


def _set_up_from(given: dict[str, Any], progress: bool | None) -> Setup:
    settings, objects = _separate(given)
    return set_up(Settings.checked(**settings), Sources(objects=objects, progress=progress))


def prepare(**settings: Any) -> tuple[Learner, Game]:
    """Return the learner and the game that `simulate` would play, for use with `rollout`."""
    job = _set_up_from(settings, None).job
    return job.learner, job.game


def simulate(
    *,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
    chunk_rounds: int | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Run many trials on all the devices that JAX finds, and return an xarray dataset.

    The settings are the flags of `jblotto run`, with underscores. `graph`, `losses`, `learner`,
    `adversary` and `exploration` also take objects. `block_size` is the number of trials in one
    batch, and `chunk_rounds` the rounds in one call to a device. Neither changes the trials.

    >>> result = simulate(troops=3, battlefields=3, adversary="extreme-strong", trials=8)
    >>> result.recommended[0].values.tolist(), bool(result.regret_mean < result.bound)
    ([0, 0, 3], True)
    """
    from jblotto.plots.canvas import require_plottable, save
    from jblotto.plots.regret import regret_curves

    execution = Execution.checked(block_size=block_size, chunk_rounds=chunk_rounds)
    if out is not None:
        require_writable(out)
    if plot is not None:
        require_plottable(plot)
    job, facts = _set_up_from(settings, progress)
    trials = facts.settings["trials"]

    tallies: list[Tally] = []
    played: dict[Any, int] = {}
    finished = 0
    with local_workers() as workers, progress_bar(f"{trials:,} trials", show=progress) as report:
        blocks = plan_blocks(
            {"run": job}, [TrialRange("run", 0, trials)], workers.size(), execution.block_size
        )
        for block in drive(blocks, workers, execution.chunk_rounds):
            played[block.shares] = block.done * block.trials
            if block.outputs is not None:
                finished += played.pop(block.shares)
                tallies += [tally for _, tally in tallies_of(block, {"run": facts})]
                tallies = runs_of(tallies) if len(tallies) > _TALLIES_BEFORE_MERGING else tallies
            report((finished + sum(played.values())) / (trials * job.rounds))

    result = dataset_of(runs_of(tallies)[0], facts)
    if out is not None:
        save_result(result, out)
    if plot is not None:
        save(regret_curves(result), plot)
    return result
