"""Tune a learner by gradient descent on her mean regret over a family of games."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import optax

from jblotto.errors import InputError, SolverError, note
from jblotto.execution.family import Family
from jblotto.execution.jobs import make_job
from jblotto.exploration import descent
from jblotto.exploration.record import Design
from jblotto.files.designs import design_record
from jblotto.files.disk import PathLike
from jblotto.files.tunings import TuningOutput
from jblotto.games.base import Game
from jblotto.games.comparators import require_regret
from jblotto.learners.base import Learner, require_learner
from jblotto.learners.parameters import (
    Parameters,
    design_of,
    exploration_parameters,
    rate_parameters,
    rates_of,
    with_parameters,
)
from jblotto.learners.wrapper import unwrapped
from jblotto.paths.draws import key_from, usual_generator
from jblotto.progress import progress_bar
from jblotto.results.intervals import interval95
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.learners import LEARNERS
from jblotto.settings.notation import spell
from jblotto.settings.run import TuneSettings
from jblotto.tracing.authors import is_built_in
from jblotto.tracing.forking import uses_jax
from jblotto.trials.expectation import require_log_probability
from jblotto.usercode.identity import identity_of

MAX_KEPT_NUMBERS = 400_000_000
NO_BOUND = "Tuned rates carry no regret bound. They suit these opponents and this horizon."

_STEPS_A_CHECK = 3
# Checking a candidate, and reporting the result, take these multiples of a step's trials.
_CHECKING_FACTOR = 32
_REPORTING_FACTOR = 64
_ARRAYS_A_ROUND = 16  # Roughly how many arrays of edges a gradient keeps for each round in hand.


@dataclass(frozen=True)
class TunedLearner:
    """A tuned learner, with her mean regret before and after, on draws that chose nothing.

    Attributes:
        learner: The tuned learner, or the start if no candidate did better on those draws.
        rounds: The horizon that she was tuned for.
        gamma: Her γ, or None if she has none.
        eta: Her η, or None if she has none.
        design: Her exploration, or None if she has none.
        regret_before: The start's regret, as a mean over the games.
        regret_after: The tuned learner's, on the same draws.
        regret_before_ci95: The 95% interval of the first.
        regret_after_ci95: The 95% interval of the second.
        interrupted: Whether Ctrl-C ended the descent.
    """

    learner: Learner = field(repr=False)
    rounds: int
    gamma: float | None
    eta: float | None
    design: Design | None = field(repr=False)
    regret_before: float
    regret_after: float
    regret_before_ci95: list[float] | None
    regret_after_ci95: list[float] | None
    interrupted: bool


def figures_of(tuning: TunedLearner) -> dict[str, Any]:
    """Return a tuning's figures as JSON values."""
    return {key: value for key, value in vars(tuning).items() if key not in ("learner", "design")}


def save(tuning: TunedLearner, learner: str, output: TuningOutput) -> None:
    """Write a tuning to a file, under the text that names its learner."""
    design = design_record(tuning.design, figures=False) if tuning.design else None
    output.save(learner, figures_of(tuning), design)


def traces_of(learner: Learner, games: list[Game], options: TuneSettings) -> list[str | None]:
    """Return the trace of any user's code in each game, which shows a later edit."""
    size = options.model_dump(include={"rounds", "trials", "seed"})
    return [make_job(learner, game, dtype="float64", **size).stored_trace for game in games]


def _settings_of(options: TuneSettings, **objects: Any) -> dict[str, Any]:
    """Return what decides a tuning, with a hash of each object's data."""
    return options.model_dump() | {
        key: {"data": identity_of(objects[key])["data"]} for key in objects
    }


class _Search:
    """The descent, and the best candidate that it has met. All are judged on the same draws."""

    def __init__(self, learner: Learner, games: list[Game], options: TuneSettings) -> None:
        self.start, self.options = learner, options
        self.family = Family(learner, games, options.rounds, options.trials)
        seeds = np.random.SeedSequence(options.seed).generate_state(1 + 2 * len(games)).tolist()
        self._key = key_from(seeds[0])
        self._checking_seeds, self.fresh_seeds = seeds[1::2], seeds[2::2]
        self.best_parameters: Parameters = {}
        self.best_learner = learner
        self._best_regret = self._checked_regret(learner)

    def _checked_regret(self, learner: Learner) -> float:
        trials = _CHECKING_FACTOR * self.options.trials
        return float(self.family.regrets(learner, trials, self._checking_seeds).mean())

    def _keep_if_best(self, parameters: Parameters) -> bool:
        """Check a candidate, keep it if it is the best so far, and return whether it is."""
        learner = jax.device_get(with_parameters(self.start, parameters))
        regret = self._checked_regret(learner)
        if regret < self._best_regret:
            self.best_learner = learner
            self.best_parameters = parameters
            self._best_regret = regret
        return self.best_learner is learner

    def descend(self, parameters: Parameters, optimizer: Any) -> Iterator[None]:
        """Take the steps, and yield after each. A failed trial ends the descent, with a note."""

        @jax.jit
        def step(at: descent.Descent, key: jax.Array, *value_and_gradient: Any) -> descent.Descent:
            cost = partial(self.family.cost, key=key)
            return descent.step(optimizer, at, cost, *value_and_gradient)

        at = descent.start(optimizer, parameters)
        anchor = at.parameters if self.best_parameters else None
        for number in range(1, self.options.steps + 1):
            self._key, key = jax.random.split(self._key)
            value, gradient = self.family.cost_and_gradient(at.position, key)
            try:
                if not all(np.isfinite(part).all() for part in gradient.values()):
                    raise SolverError("a trial failed, or its gradient overflowed")
                at = step(at, key, value, gradient)
                if number % _STEPS_A_CHECK == 0 or number == self.options.steps:
                    if self._keep_if_best(at.position):
                        anchor = at.parameters
                    elif anchor is not None:  # Near the best rates, the gradient is mostly noise.
                        at = at._replace(parameters=anchor)
            except SolverError as error:
                note("the descent stopped at step %d (%s); keeping the best so far", number, error)
                return
            yield


def _all_steps(
    search: _Search, rates: Parameters, weights: Parameters, optimizer: Any
) -> Iterator[None]:
    """Tune the rates alone, and then with any weights, whose gradient is far noisier."""

    def adam(rate: float) -> Any:
        # The gradient's size changes fast along the way, so Adam gets a short memory.
        schedule = optax.cosine_decay_schedule(rate, search.options.steps, alpha=0.1)
        return optax.adam(schedule, b1=0.5, b2=0.8)

    yield from search.descend(rates, optimizer or adam(0.25))
    if weights:
        yield from search.descend(rates | search.best_parameters | weights, optimizer or adam(0.1))


def _checked_games(
    learner: Learner, games: Game | Iterable[Game], options: TuneSettings
) -> list[Game]:
    family = list(games) if isinstance(games, Iterable) else [games]
    require_learner(learner)
    if not family or not all(isinstance(game, Game) for game in family):
        raise InputError("games must be one Game or a list of them; prepare builds one by name")
    require_log_probability(learner)
    for game in family:
        require_regret(game)
        game._require_horizon(options.rounds)
    kept = _ARRAYS_A_ROUND * learner.graph.num_cells * options.trials * options.rounds**0.5
    if kept > MAX_KEPT_NUMBERS:
        raise InputError(
            f"a gradient would keep about {kept:,.0f} numbers, past the limit of "
            f"{MAX_KEPT_NUMBERS:,}; use fewer `trials` or `rounds`, or a smaller graph"
        )
    return family


def name_of(learner: Learner) -> str:
    """Return the text that names a built-in learner but for her rates, or refuse a user's own."""
    if not is_built_in(learner := unwrapped(learner)):
        raise InputError(
            "out keeps a learner by name, and this one is your own; tune it on the command line "
            "as a plugin, or keep its gamma and eta yourself"
        )
    records = {name.replace("-", ""): record for name, record in LEARNERS.items()}
    record = records[type(learner).__name__.lower()]
    held = {key: getattr(learner, key) for key in record.options.keywords()}
    others = [key for key in held if key not in record.rates and held[key] is not None]
    return spell(record.name, {key: held[key].item() for key in others}, str)


@with_checked_keywords
@uses_jax
def tune(
    learner: Learner,
    games: Game | Iterable[Game],
    rounds: int,
    *,
    exploration_too: bool = False,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 45,
    trials: int = 32,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> TunedLearner:
    """Tune a learner's rates by gradient descent on her mean regret over a family of games.

    Tuned rates carry no regret bound: they suit these games and this horizon. The result is never
    worse than the start, on the fresh draws that it reports. Ctrl-C keeps the best so far.

    Each step clips the gradient's norm to three times the recent median. After every three steps,
    the rates are tested on 32 times `trials` with fixed draws, and the descent returns to the best
    so far. At the end, the start and the best play 64 times `trials` afresh, for the report.

    Args:
        learner: The start. She needs a field `gamma` or `eta`, and what `expected_regret` needs.
        games: A game, or a list of games on her graph, which count equally.
        rounds: The horizon.
        exploration_too: Whether to go on to tune the exploration's weights with the rates.
        optimizer: An optax optimiser, for a dict of logit γ, log η and any log-weights. It is given
            the clipped gradient of the regret a round. The default is Adam with a cosine decay.
        steps: The number of steps for the rates, and again for the exploration.
        trials: The number of trials of each game in a step.
        seed: The seed of all random draws.
        out: A JSON file to save the result in. `simulate` takes its name as `learner`.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings or more trials.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A record with the tuned `learner`, her `gamma`, `eta` and `design`, `regret_before` and
        `regret_after`, their intervals `regret_before_ci95` and `regret_after_ci95`, and
        `interrupted`.

    >>> import jblotto as jb
    >>> hedge, game = jb.prepare(troops=1, battlefields=2, learner="hedge", adversary="2-0")
    >>> tuned = tune(hedge, game, rounds=25, steps=5)
    >>> tuned.regret_after < tuned.regret_before
    True
    """
    options = TuneSettings.checked(
        rounds=rounds, steps=steps, trials=trials, seed=seed, exploration_too=exploration_too
    )
    family = _checked_games(learner, games, options)
    rates = rate_parameters(learner)
    weights = exploration_parameters(learner) if exploration_too else {}
    for parameters in (rates, rates | weights):
        descent.require_optimizer(optimizer, parameters)
    if out is not None:
        name = name_of(learner)
        settings = _settings_of(options, learner=learner, games=family, optimizer=optimizer)
        output = TuningOutput(
            out, settings, traces_of(learner, family, options), overwrite=overwrite
        )

    with jax.enable_x64(), usual_generator(), progress_bar("tuning", show=progress) as report:
        search, interrupted = _Search(learner, family, options), False
        try:
            for done, _ in enumerate(_all_steps(search, rates, weights, optimizer), 1):
                report(done / (options.steps * (1 + exploration_too)))
        except KeyboardInterrupt:
            interrupted = True
        tuning = _on_fresh_draws(search, interrupted=interrupted)
    if out is not None:
        save(tuning, name, output)
    return tuning


def _on_fresh_draws(search: _Search, *, interrupted: bool) -> TunedLearner:
    trials, learner = _REPORTING_FACTOR * search.options.trials, search.best_learner
    before, after = (
        search.family.regrets(each, trials, search.fresh_seeds) for each in (search.start, learner)
    )
    if not after.mean() < before.mean():
        note("no candidate did better than the start, which is returned as it was")
        learner, after = search.start, before
    rates, design = rates_of(learner), design_of(learner)
    if design and learner is not search.start and "exploration" in search.best_parameters:
        design = replace(design, method="tuned")
    return TunedLearner(
        learner=learner,
        rounds=search.options.rounds,
        gamma=rates.get("gamma"),
        eta=rates.get("eta"),
        design=design,
        regret_before=float(before.mean()),
        regret_after=float(after.mean()),
        regret_before_ci95=interval95(before),
        regret_after_ci95=interval95(after),
        interrupted=interrupted,
    )
