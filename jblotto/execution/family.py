"""A learner's mean regret over a family of games: its gradient, and its value on given draws."""

from collections import defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jblotto.execution.blocks import TrialRange
from jblotto.execution.compiler import Executable
from jblotto.execution.devices import default_placement, local_mode
from jblotto.execution.driver import play_jobs
from jblotto.execution.hardware import local_hardware
from jblotto.execution.jobs import make_job
from jblotto.games.base import Game
from jblotto.games.table import LossTable
from jblotto.learners.base import Learner
from jblotto.learners.parameters import Parameters, with_parameters
from jblotto.native.compiling import TO_RUN_FAST
from jblotto.settings.run import Execution
from jblotto.tracing.pytrees import with_fresh_views
from jblotto.trials.expectation import expected_regret

_CLIPPING = 3.0  # A gradient's norm is held to this many times the median of the recent norms.


class Family:
    """Games that one learner plays, each with draws of its own. Regrets are in the user's unit."""

    def __init__(self, learner: Learner, games: Sequence[Game], rounds: int, trials: int) -> None:
        self._learner, self._games = with_fresh_views((learner, games))
        self._rounds = rounds
        self._trials = trials
        self._units = np.array(
            [game.unit if isinstance(game, LossTable) else 1.0 for game in games]
        )
        self._recent_sizes: dict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=4 + 2 * len(games))
        )
        self._executables: dict[Any, Executable] = {}
        self._traces: dict[Any, str] = {}

    def regrets(self, learner: Learner, trials: int, seeds: Sequence[int]) -> np.ndarray:
        """Play trials in every game, and return each trial's mean regret over the games."""
        make = partial(
            make_job, rounds=self._rounds, trials=trials, dtype="float64", traces=self._traces
        )
        jobs = {
            str(number): make(learner, game, seed=seed, kernels=local_mode(None))
            for number, (game, seed) in enumerate(zip(self._games, seeds, strict=True))
        }
        wanted = [TrialRange(job, 0, trials) for job in jobs]
        regrets = np.zeros((len(jobs), trials))
        for block in play_jobs(jobs, wanted, Execution()):
            if (outputs := block.progress.outputs) is not None:
                games = [int(each.job) for each in block.ranges for _ in range(each.trials)]
                lanes = slice(block.trials)
                regrets[games, block.lanes.trials[lanes]] = outputs.figures["regret"][lanes]
        return np.asarray((self._units[:, None] * regrets).mean(0))

    def cost(self, parameters: Parameters, key: Array) -> Array:
        """Return the expected regret a round, scaled so that the games' mean unit of loss is 1."""
        costs = [
            self._cost_in(game, parameters, jax.random.fold_in(key, number))
            for number, game in enumerate(self._games)
        ]
        return self._mean(*costs)

    def cost_and_gradient(self, parameters: Parameters, key: Array) -> tuple[Array, Parameters]:
        """Return the same with its gradient, clipped game by game, from a thread for each game."""

        def one_game(number: int) -> Any:
            arrays, executable = prepared[number]
            with jax.enable_x64(), jax.default_device(placement.devices()[0]):
                return jax.device_get(executable(parameters, arrays, key, number))

        placement = default_placement()  # JAX's choice of a device is local to this thread.
        prepared = [self._executable_for(game, parameters) for game in self._games]
        with ThreadPoolExecutor(local_hardware(placement).turns) as pool:
            costs, gradients = zip(*pool.map(one_game, range(len(self._games))), strict=True)
        return self._mean(*costs), jax.tree.map(self._mean, *map(self._clipped, gradients))

    def _clipped(self, gradient: Parameters) -> Parameters:
        """Cut a gradient down to a few times the usual size.

        Now and then a trial's gradient grows through the rounds to millions of times that size.
        """
        clipped = {}
        for name, part in gradient.items():
            sizes, size = self._recent_sizes[name], float(np.linalg.norm(part))
            limit = _CLIPPING * float(np.median(sizes)) if sizes else size
            sizes.append(min(size, limit) if limit else size)
            clipped[name] = part * (limit / size) if size > limit else part
        return clipped

    def _mean(self, *of_each_game: Any) -> Any:
        """Average over the games, each weighted by its unit of loss."""
        shares = self._units / self._units.sum()
        return sum(share * each for share, each in zip(shares, of_each_game, strict=True))

    def _cost_in(self, game: Game, parameters: Parameters, key: Array) -> Array:
        learner = with_parameters(self._learner, parameters)
        return expected_regret(key, learner, game, self._rounds, self._trials) / self._rounds

    def _executable_for(self, game: Game, parameters: Parameters) -> tuple[Any, Executable]:
        """Return a game's arrays, and the program that it shares with the games of its kind."""
        arrays, rest = eqx.partition(game, eqx.is_array)

        def differentiated(parameters: Parameters, arrays: Any, key: Array, number: Array) -> Any:
            game, own_key = eqx.combine(arrays, rest), jax.random.fold_in(key, number)
            return jax.value_and_grad(self._cost_in, 1)(game, parameters, own_key)

        shapes = [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arrays)]
        kind = jax.tree.structure(game), *jax.tree.leaves(rest), *shapes, *parameters
        if kind not in self._executables:
            jitted, platform = jax.jit(differentiated), str(default_placement().platform)
            self._executables[kind] = Executable(jitted, platform, TO_RUN_FAST)
        return arrays, self._executables[kind]
