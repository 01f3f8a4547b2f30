"""One run, from its keywords to its result."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from jblotto.api.designs import DesignStore, finished
from jblotto.api.inputs import InputReader
from jblotto.api.plan import plan_players, plan_run
from jblotto.api.plugins import Plugins, catalogue_with
from jblotto.api.resuming import play_run
from jblotto.execution.devices import device_scope, local_mode
from jblotto.exploration.record import Design
from jblotto.files.disk import PathLike, with_outputs
from jblotto.files.marks import FigureOutput
from jblotto.files.tunings import with_saved_tuning
from jblotto.games.adversary import Adversary
from jblotto.games.base import Game
from jblotto.graphs.base import Graph
from jblotto.learners.base import Learner
from jblotto.learners.scheduled import Schedule
from jblotto.settings.description import RunDescription, describe_run
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.run import Execution, Settings
from jblotto.tracing.forking import uses_jax
from jblotto.trials.rollout import ProbesLike

if TYPE_CHECKING:
    import xarray as xr

Named = str | Mapping[str, Any]  # "NAME:key=value,...", or {"name": NAME, key: value}.
Opponent = Named | PathLike | Adversary | Learner


def _described(keywords: Mapping[str, Any]) -> RunDescription:
    settings = {name: keywords[name] for name in Settings.model_fields if name in keywords}
    return describe_run(with_saved_tuning(settings), catalogue_with(keywords.get("plugin")))


@with_checked_keywords
@uses_jax
def simulate(
    *,
    learner: Named | PathLike | Learner = "edge",
    game: Named | Game | None = None,
    adversary: Opponent | Sequence[Opponent] | None = None,
    troops: int | None = None,
    battlefields: int | None = None,
    names: Iterable[str] | None = None,
    values: Iterable[float] | ArrayLike | None = None,
    lot_size: int | None = None,
    least: int | Iterable[int] | None = None,
    most: int | Iterable[int] | None = None,
    total_troops: int | None = None,
    contest: Literal["auction", "lottery"] | None = None,
    head_start: float | Iterable[float] | None = None,
    payoff: Literal["sum", "majority"] | None = None,
    graph: PathLike | Graph | None = None,
    source: str | int | None = None,
    sink: str | int | None = None,
    orient: str | None = None,
    losses: PathLike | ArrayLike | None = None,
    columns: Iterable[str | int] | None = None,
    decimal: Literal[".", ","] | None = None,
    exploration: PathLike | Design | ArrayLike | None = None,
    tuning: Literal["leverage", "paper", "centred", "anytime"] | None = None,
    gamma: float | Schedule | None = None,
    eta: float | Schedule | None = None,
    update_every: int | Literal["auto"] = 1,
    rounds: int = 10_000,
    trials: int = 64,
    seed: int = 0,
    dtype: Literal["float64", "float32"] = "float64",
    keep_curves: bool = False,
    switches: int | None = None,
    curve_rounds: int | str | Iterable[int] | None = None,
    probes: ProbesLike | None = None,
    quantiles: float | Iterable[float] | None = None,
    plugin: Plugins = None,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    kernels: Literal["auto", "native", "jax"] | None = None,
    device: Literal["auto", "cpu", "gpu"] = "auto",
    block_size: int | None = None,
    chunk_rounds: int | None = None,
) -> "xr.Dataset":
    """Run many independent trials of a learner in a game, on all of this machine's cores or GPUs.

    Say what is played in one of three ways: by `troops` and `battlefields`, by a `graph` with its
    `losses`, or by a `game`. A learner, a game or a design that is passed as an object brings its
    graph with it, and `named` gives any object a name.

    Args:
        learner: A name with any options, such as "thompson:discount=0.99", a `Learner`, or a file
            that `tune` saved.
        game: A `Game`, or the name of a plugin's. It makes the losses in place of `adversary`,
            `values` and `losses`.
        adversary: An opponent, or a list of several who play at once. Each is a name with any
            options, a file of allocations, an `Adversary` or a `Learner`. The default is "uniform".
        troops: The learner's budget.
        battlefields: The number of battlefields.
        names: The battlefields' names, which can stand in for their number.
        values: The (battlefields,) positive values, or "random". By default they are equal.
        lot_size: The number of troops that the learner moves together. The default is 1.
        least: The fewest troops that she may put on a battlefield: one number, or one for each.
        most: The most troops that she may put on a battlefield, in the same form.
        total_troops: Her budget for all the rounds together. She may then hold troops back, on one
            more battlefield of her own graph, and sends none once fewer than `troops` are left.
            Regret is against the best fixed mixture of plays that keeps this budget in the mean,
            and the result has each trial's `troops_spent`. "flow-p" paces herself.
        contest: "auction", the default, gives a battlefield to the most troops. In a "lottery",
            each player wins the share of it that her troops are of all troops there.
        head_start: Troops added to hers before the contest, or if negative to each opponent's:
            one number, or one for each battlefield.
        payoff: "sum", the default, makes her lose the value that she does not win. Under
            "majority" she loses 1 if that is over half, and 1/2 if it is half. If the plays are
            then too many to list, the result has her loss and no regret.
        graph: A graph from `blotto_graph` or `dag`, or a file of edges.
        source: The node where routes begin, in a file of edges.
        sink: The node where they end.
        orient: For a file whose links have cycles or no direction, "hops" or a column of lengths.
            Each link then leads toward the sink by that measure.
        losses: A general graph's (rows, E) losses, as a file, an array or a data frame.
        columns: The columns to read from a file of allocations or edges, by header or number.
        decimal: A file's decimal mark, where it is in doubt.
        exploration: A design method with any options, such as "zoopt:evaluations=100,seed=3", a
            design's file, a `Design`, or (E,) log-weights. The default is "g-optimal", but
            "flow-optimal" for "flow-p", and for "pooled" her own design, which has her name.
        tuning: The rule that sets γ and η from the exploration. The default is "leverage", and
            "centred" has about half its regret. "anytime" is centred too, and needs no horizon.
        gamma: The exploration rate γ, set by hand: a number, or a function of the round, counted
            from 0, such as one of optax's schedules.
        eta: The learning rate η, in the same form.
        update_every: K, to draw a batch of K rounds from one state before she learns from them.
            "auto" takes the graph's rank, or for "pooled" the dimension of her estimates. That
            costs little regret, and makes a large game hundreds of times as fast.
        rounds: The number of rounds in a trial.
        trials: The number of trials.
        seed: The seed of all random draws.
        dtype: The precision of the simulation.
        keep_curves: Whether to keep each trial's curves, and not only their means.
        switches: A number K, to also get each trial's `switching_regret`. That is against the best
            sequence of plays with at most K changes, each at one of 100 evenly spaced rounds.
        curve_rounds: The rounds at which curves are kept, of which there may be 10,000: a count,
            "log:" and a count, or a list of rounds counted from 1. The default is 100.
        probes: A dict of pure functions of a `Round`, or a list of such dicts and of names of
            built-in probes. A probe called x gives `x_curve` and `x_curve_std`, and with
            `keep_curves` also `x_trial_curve`.
        quantiles: Shares between 0 and 1, to get `regret_quantile_curve`.
        plugin: A Python file, a module or a class, or a list of them. Their learners, opponents
            and games then go by their classes' names.
        out: A file to save the result in, as netCDF. The run then keeps checkpoints beside it,
            and after an interruption the same call goes on from them.
        plot: A file to draw the regret curve in: PNG, SVG, PDF or PGF.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings or more trials. Without it, such a file is an error before any trial is played.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        kernels: "native" for the C++ kernel, "jax" for plain JAX, or "auto" for the first where
            it can be had. The default is the variable JBLOTTO_KERNELS, or else "auto".
        device: "cpu" or "gpu". With "auto", work that a GPU would do more slowly goes to the cores,
            unless you have set JAX's default device. The attribute `device` says where it ran.
        block_size: The number of trials that play together. Like the kernels and the device, it
            changes no draw, but may change rounding, which a long trial amplifies.
        chunk_rounds: The number of rounds in one call to a device.

    Returns:
        An xarray dataset. It has each trial's `regret`, `mean_loss`, `best_loss` and `recommended`
        play, and over the trials `regret_mean`, `regret_ci95` and `regret_curve`. Its attributes
        hold the settings and any `bound` on the mean regret. Against an opponent who reacts, most
        learners have only a `pseudo_regret_bound`. The regret of "flow-p" is also below
        `bound_p95` in at least 95% of trials.

    >>> result = simulate(troops=3, battlefields=3, adversary="extreme-strong", rounds=900)
    >>> result.recommended[0].values.tolist(), bool(result.regret_mean < result.bound)
    ([0, 0, 3], True)
    """
    keywords = dict(locals())
    execution = Execution.checked(**{key: keywords[key] for key in Execution.model_fields})
    with device_scope(execution.device or "auto"):
        with with_outputs(out, plot):
            plan = plan_run(_described(keywords), InputReader(), local_mode(kernels))
        figure = None if plot is None else FigureOutput(plot, overwrite=overwrite)
        result = play_run(plan, out, execution, progress, overwrite=overwrite)
    if figure:
        from jblotto.plots import regret_curves, saving  # Matplotlib is slow to import.

        saving.save_into(regret_curves(result), figure)
    return result


def _with_the_settings_of_simulate(function: Any) -> Any:
    """Give a function those keywords of `simulate` that decide what is played."""
    keywords = inspect.signature(simulate).parameters
    kept = [each for each in keywords.values() if each.name in (*Settings.model_fields, "plugin")]
    function.__signature__ = inspect.signature(function).replace(parameters=kept)
    return function


@with_checked_keywords
@uses_jax
@_with_the_settings_of_simulate
def prepare(**settings: Any) -> tuple[Learner, Game]:
    """Build the learner and the game that `simulate` would play, and play nothing.

    Args:
        **settings: The keywords of `simulate`, from `learner` to `plugin`. A named learner is
            tuned for `rounds`.

    Returns:
        The learner and the game, for `rollout`, `Environment` or your own loop.

    >>> learner, game = prepare(troops=3, battlefields=3, learner="hedge:eta=0.1", values=[1, 1, 2])
    >>> float(learner.eta), game.values.tolist()
    (0.1, [0.25, 0.25, 0.5])
    """
    players = plan_players(_described(settings), InputReader())
    designs = DesignStore()
    return finished(players.learner, designs).learner, finished(players.game, designs)
