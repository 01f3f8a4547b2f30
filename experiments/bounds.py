"""The bounds under strain: the centred tuning, tails, the worst opponents, and budgets."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jblotto as jb
from experiments.harness import kept, margin_of, report, start, with_margin

TRAP = "switching:rules={first}/best-response({reply}),at={at}%"
TWO_PLAYS = {"troops": 3, "battlefields": 2, "lot_size": 3, "rounds": 100_000}
SIX_PLAYS = {"troops": 2, "battlefields": 3, "rounds": 20_000}
REACTING = {
    "two plays": TWO_PLAYS
    | {"adversary": TRAP.format(first="1-4", reply="troops=5,lot_size=1", at=30)},
    "two prizes": {
        "troops": 3,
        "battlefields": 6,
        "values": [48, 48, 1, 1, 1, 1],
        "rounds": 100_000,
    }
    | {"adversary": TRAP.format(first="4-2-0-0-0-0", reply="troops=6", at=30)},
}
WITH_BOUNDS = ("edge", "flow", "pooled", "ftrl", "exp3", "ftpl", "semi-bandit", "exp3-oe", "hedge")
CONTENDERS: dict[str, dict[str, Any]] = {
    "`flow-p`": {"learner": "flow-p"},
    "`flow-p`, half the troops": {"learner": "flow-p", "total_troops": None},
    **{f"`{name}`, centred": {"learner": name, "tuning": "centred"} for name in WITH_BOUNDS[:3]},
    **{f"`{name}`": {"learner": name} for name in WITH_BOUNDS},
}


def _results(study: dict[str, Any], folder: Path) -> list[Any]:
    return [cell.load() for cell in jb.sweep(study, folder)]


def _bound(result: Any, name: str = "bound") -> str:
    attrs = {"bound": result.attrs.get("pseudo_regret_bound")} | result.attrs
    return f"{attrs[name]:,.0f}" if attrs.get(name) else "none"


def centred(flags: Namespace) -> None:
    """Both tunings against extreme-strong."""
    sizes = [(2, 3)] if flags.quick else [(3, 6), (5, 10)]
    study = {
        "adversary": "extreme-strong",
        **({"rounds": 500, "trials": 2} if flags.quick else {"rounds": 100_000, "trials": 64}),
        "cases": [{"troops": troops, "battlefields": fields} for troops, fields in sizes],
        "grid": {"learner": ["edge", "flow", "pooled"], "tuning": ["leverage", "centred"]},
    }
    pairs: dict[tuple[str, str], list[Any]] = {}
    for each in _results(study, flags.out / "centred"):
        key = f"({each.troops},{each.battlefields})", f"`{each.learner}`"
        pairs.setdefault(key, []).append(each)
    rows = [[*key, *map(with_margin, own), *map(_bound, own)] for key, own in sorted(pairs.items())]
    header = ["Size", "Learner", "Regret", "Regret, centred", "Bound", "Bound, centred"]
    report(flags.out / "centred.md", header, rows)


def tails(flags: Namespace) -> None:
    """Five learners' regrets against two opponents who first make a play rare, and then react."""
    cases = [
        {"learner": "flow-p", "trials": 1_000},
        {"learner": "edge", "trials": 256},
        {"learner": "edge", "trials": 256, "tuning": "centred"},
        {"learner": "ftrl", "trials": 128},
        {"learner": "thompson", "trials": 128},
    ]
    names = ["flow-p", "edge", "edge, centred", "ftrl", "thompson"]
    small = {"rounds": 500, "trials": 4} if flags.quick else {}
    rows, results = [], []
    for title, game in REACTING.items():
        results = _results({"cases": [game | each | small for each in cases]}, flags.out / title)
        for name, result in zip(names, results, strict=True):
            figures = [f"{each:,.0f}" for each in np.quantile(result.regret, [0.5, 0.95, 1])]
            bounds = _bound(result), _bound(result, "bound_p95")
            quoted = name.replace(result.learner, f"`{result.learner}`")
            rows.append(
                [title, quoted, f"{result.trials:,}", with_margin(result), *figures, *bounds]
            )
    header = ["Game", "Learner", "Trials", "Mean", "Median", "95th percentile", "Largest"]
    report(flags.out / "tails.md", [*header, "Bound", "Bound at 95%"], rows)
    figure = jb.plots.regret_tail(results, labels=names, title="Against an opponent who reacts")
    jb.plots.save(figure, flags.out / "tails.png", overwrite=True)


class WithTotals(jb.games.Game):
    """A game that also reports its summed table, from which the pseudo-regret can be found."""

    game: jb.games.Game

    def init(self) -> Any:
        return self.game.init(), jnp.zeros(self.graph.table_shape)

    def act(self, state: Any, key: jax.Array) -> Any:
        table, memo = self.game.act(state[0], key)
        return table, (table, memo)

    def update(self, state: Any, memo: Any, play: jax.Array) -> Any:
        inner, info = self.game.update(state[0], memo[1], play)
        return (inner, state[1] + memo[0]), info

    def summary(self, state: Any) -> dict[str, jax.Array]:
        return {"totals": state[1]}

    def _withholds(self, feedback: str) -> str | None:
        return self.game._withholds(feedback)


def _traps(game: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Draw opponents who leave one battlefield open for a while, and then play best replies."""
    rng, troops, fields = np.random.default_rng(0), game["troops"], game["battlefields"]
    traps = [{"adversary": REACTING["two plays"]["adversary"]}] * (fields == 2)
    while len(traps) < count:
        first = [rng.integers(troops), *rng.integers(troops, troops + 2, fields - 1)]
        reply = f"troops={2 * troops - 1},lot_size=1,memory={10 ** rng.integers(4)}"
        adversary = TRAP.format(
            first="-".join(map(str, first)), reply=reply, at=rng.integers(5, 60)
        )
        traps.append({"adversary": adversary, "values": rng.integers(4, 7, fields).tolist()})
    return traps


def _worst(run: dict[str, Any], folder: Path, trials: int) -> dict[str, float]:
    """Keep the worst quarter of twelve opponents, then the worst one, and measure it afresh."""
    traps = _traps(run, 12)
    for seed, survivors in enumerate((3, 1)):
        study = run | {"cases": traps, "seed": seed, "trials": trials * 4**seed}
        results = _results(study, folder / str(seed))
        order = np.argsort([-float(each.regret_mean) for each in results])
        traps = [traps[place] for place in order[:survivors]]
    claims, run = results[order[0]].attrs, run | traps[0]
    fresh = {"rounds": run["rounds"], "trials": 16 * trials, "seed": 2}
    ratios = {}
    bound = claims.get("bound") or claims["pseudo_regret_bound"]
    if "bound" in claims:
        result = jb.simulate(**run | fresh)
    else:
        learner, game = jb.prepare(**run)
        graph = game.graph
        result = jb.simulate(learner=learner, game=WithTotals(graph, game), **fresh)
        least = (graph.all_paths() @ graph.edge_losses(result.totals.mean("trial").values)).min()
        ratios["pseudo"] = float(result.mean_loss.mean() * run["rounds"] - least) / bound
    if "bound_p95" in claims:
        ratios["p95"] = float(np.quantile(result.regret, 0.95)) / claims["bound_p95"]
    mean, margin = float(result.regret_mean), margin_of(result)
    return ratios | {"mean": mean / bound, "margin": margin / bound}


def attack(flags: Namespace) -> None:
    """For each learner with a bound, the largest ratio of regret to bound that a search finds."""
    games = [SIX_PLAYS | {"rounds": 300}] if flags.quick else [TWO_PLAYS, SIX_PLAYS]
    contenders = {key: CONTENDERS[key] for key in ("`flow-p`", "`flow`")}
    rows = []
    for number, (name, settings) in enumerate((contenders if flags.quick else CONTENDERS).items()):
        trials = 2 if flags.quick else 8 if settings["learner"] in ("ftrl", "ftpl") else 16
        found = []
        for game in games:
            run, folder = game | settings, flags.out / f"attack-{number}-{game['battlefields']}"
            if "total_troops" in run:
                run["total_troops"] = run["troops"] * run["rounds"] // 2
            found.append(kept(folder.with_suffix(".json"), _worst, run, folder, trials))
        worst = max(found, key=lambda each: each["mean"])
        others = ([each[key] for each in found if key in each] for key in ("pseudo", "p95"))
        rows.append(
            [
                name,
                "pseudo-regret" if "pseudo" in worst else "regret",
                "{mean:.2f} ± {margin:.2f}".format(**worst),
                *(f"{max(each):.2f}" if each else "" for each in others),
            ]
        )
    header = ["Learner", "Her bound limits", "Mean regret", "Pseudo-regret", "95th percentile"]
    report(flags.out / "attack.md", header, rows)


def budget(flags: Namespace) -> None:
    """A learner who paces herself beside one who does not, as the budget shrinks."""
    rounds, trials = (500, 2) if flags.quick else (50_000, 32)
    totals = [round(3 * rounds * pace) for pace in (0.8, 0.5, 0.2, 0.1, 0.05)]
    study = {"troops": 3, "battlefields": 6, "values": [1, 2, 3, 4, 5, 6]}
    grid = {"total_troops": totals, "learner": ["flow-p", "edge"]}
    results = _results(
        study | {"rounds": rounds, "trials": trials, "grid": grid}, flags.out / "budget"
    )
    rows = [
        [
            f"{total:,}",
            f"{total / (3 * rounds):.0%}",
            with_margin(paced),
            _bound(paced),
            f"{1 - float(paced.troops_spent.mean()) / total:.1%}",
            with_margin(plain),
        ]
        for total, paced, plain in zip(totals, results[::2], results[1::2], strict=True)
    ]
    header = ["`total_troops`", "Pace", "`flow-p`", "Her bound", "Left unspent", "`edge`"]
    report(flags.out / "budget.md", header, rows)
    jb.plots.save(
        jb.plots.allocation_over_time(results[2:4]), flags.out / "budget.png", overwrite=True
    )


PARTS = {part.__name__: part for part in (centred, tails, attack, budget)}

if __name__ == "__main__":
    chosen = start("bounds", __doc__, list(PARTS))
    for part in chosen.only:
        PARTS[part](chosen)
