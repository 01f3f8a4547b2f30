"""From a finished block to a tally for each of its jobs."""

from collections.abc import Iterator, Mapping

import numpy as np

from jblotto.execution.blocks import Block
from jblotto.execution.jobs import Job
from jblotto.results.tally import Moments, Tally
from jblotto.settings.curves import PLAYER_REGRET


def tallies_of(block: Block, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Tally]]:
    """Yield each job's part of a finished block, in float64 and in the user's units."""
    outputs = block.progress.outputs
    assert outputs is not None
    points, lanes = np.unique(block.lanes.grid), slice(0, 0)

    def moments(padded: tuple[np.ndarray, np.ndarray], unit: float = 1.0) -> Moments:
        return Moments(*(unit * each[: len(points)] for each in padded))

    for (job, first, trials), curves in zip(block.ranges, block.progress.curves, strict=True):
        lanes = slice(lanes.stop, lanes.stop + trials)
        metadata = jobs[job].metadata
        settings, unit, offset = metadata.settings, metadata.unit, metadata.offset
        figures = {
            name: values[lanes].astype(float if values.dtype.kind == "f" else values.dtype)
            for name, values in (outputs.figures | outputs.summary).items()
        }
        figures["regret"] *= unit
        if (switches := settings.get("switches")) is not None:
            against_each = outputs.switching_regrets[lanes].astype(float)
            figures["switching_regret"] = unit * against_each[:, min(switches, block.rounds - 1)]
        for name in ("mean_loss", "best_loss"):
            figures[name] = offset + unit * figures[name]
        if metadata.all_learn:
            figures["cce_gap"] = figures[PLAYER_REGRET].max(1) / block.rounds
        if not metadata.has_regret:
            del figures["regret"], figures["best_loss"]
        if settings["keep_curves"]:
            of_each = {f"{name}_trial_curve": each for name, each in outputs.probe_curves.items()}
            for name, each in ({"trial_curve": outputs.regret_curves} | of_each).items():
                figures[name] = each[lanes, : len(points)].astype(float)
            figures["trial_curve"] *= unit
        names = [*(settings.get("probes") or ()), *[PLAYER_REGRET] * bool(metadata.players)]
        if metadata.players and np.isnan(figures[PLAYER_REGRET]).all():
            figures = {key: each for key, each in figures.items() if PLAYER_REGRET not in key}
            names.pop()
        shown = len(metadata.labels)  # This leaves out any troops that are held back.
        figures["recommended"] = figures["recommended"][:, :shown]
        troops = moments(curves.troops).mean[:, :shown]
        allocation = np.diff(troops, axis=0, prepend=0) / np.diff(points, prepend=0)[:, None]
        tally = Tally(
            first,
            figures,
            moments(curves.regret, unit),
            allocation,
            block.progress.kernels,
            block.progress.software,
            {name: moments(curves.probes[name]) for name in names},
            curves.histogram if settings.get("quantiles") else None,
        )
        yield job, tally
