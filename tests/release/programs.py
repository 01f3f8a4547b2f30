"""Programs written against release 0.1.0, which between them use all of its public interface.

Each returns what it saw, as JSON values. `tests/samples/release-0.1.0.json` holds what they saw
at that release (commit 208482f), and neither that file nor these programs may change.
"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jblotto as jb
from jblotto import games, learners

GAME = {"troops": 2, "battlefields": 3, "rounds": 400, "trials": 2, "seed": 3}
EDGES = [("s", "a"), ("a", "t"), ("s", "t"), ("a", "b"), ("b", "t")]
ROWS = "north,centre,south,why\n2,0,0,bold\n0,1,1,shy\n1,1,0,\n"
KEY = jax.random.key(1)


def graph():
    return jb.blotto_graph(troops=2, battlefields=3)


def plain(value):
    """Return arrays, tuples and named tuples as JSON values."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def keys_only(record, *unsteady):
    """Keep the keys whose values depend on the machine, or on how a search or a solver went."""
    return record | {key: "present" for key in unsteady if key in record}


def seen_in(result, *corrected):
    """Return a dataset's variables and attributes. Long curves are thinned."""
    variables = {
        name: {"dims": array.dims, "values": array.to_numpy()}
        for name, array in result.isel(round=slice(None, None, 33)).variables.items()
    }
    attrs = result.attrs | {"settings": json.loads(result.attrs["settings"])}
    for key in corrected:
        attrs.pop(key, None)
        del attrs["settings"][key]
    versions = [key for key in attrs if key.endswith("_version")]
    return keys_only(variables, "solver_steps") | {"attrs": keys_only(attrs, *versions)}


def exported_names(cli):
    modules = (jb, jb.graphs, jb.learners, jb.games, jb.plots)
    found = {
        module.__name__: {name: hasattr(module, name) for name in module.__all__}
        for module in modules
    }
    return found | {
        "errors": [issubclass(jb.InputError, ValueError), issubclass(jb.SolverError, RuntimeError)],
        "version": cli("--version").out == f"jblotto {jb.__version__}\n",
    }


def graphs_and_functions(cli):
    blotto = jb.blotto_graph(troops=4, battlefields=3, lot_size=2, least=0, most=[4, 2, 4])
    network = jb.dag(EDGES, source="s", sink="t")
    seen = {"node_places": blotto.node_places, "nodes": network.nodes}
    with jax.enable_x64():
        for each, kind in ((blotto, jb.graphs.BlottoGraph), (network, jb.graphs.Dag)):
            weights, paths = np.sin(np.arange(each.num_edges)), each.all_paths()
            path = jb.sample_path(key=KEY, graph=each, log_weights=weights)
            estimate = jb.estimate_losses(
                graph=each,
                log_weights=weights,
                exploration_log_weights=0 * weights,
                gamma=0.3,
                path=path,
                loss=0.5,
            )
            functions = (
                jb.h_table,
                jb.edge_marginals,
                jb.cooccurrence,
                jb.smallest_eigenvalue,
                jb.max_leverage,
            )
            members = ("num_nodes", "num_edges", "num_paths", "rank", "tails", "heads", "live")
            seen[kind.__name__] = {
                "is": [isinstance(each, kind), isinstance(each, jb.graphs.Graph)],
                **{name: getattr(each, name) for name in members},
                **{f.__name__: f(graph=each, log_weights=weights) for f in functions},
                "smoothed": jb.smoothed_eigenvalue(graph=each, log_weights=weights, sharpness=9.0),
                "paths": paths,
                "path": [path, each.to_play(path), each.to_path(each.to_play(path))],
                "estimates": paths @ estimate,
            }
    return seen


def designs(cli):
    def figures(found):
        return {
            "is": isinstance(found, jb.Design),
            "eigenvalue": round(found.smallest_eigenvalue, 3),
            "flags": [found.method, found.interrupted, found.objective, found.seconds >= 0],
            "history": [step._fields for step in found.history[:1]],
        }

    searches = {
        "uniform": {},
        "g-optimal": {"tolerance": 1e-6, "sweeps": 1000},
        "gradient": {"sharpness": [10, 1000, 1e5], "steps": 200, "starts": 1, "start": None},
        "zoopt": {"evaluations": 60},
        "sdp": {},
    }
    seen = {
        method: figures(jb.design(graph(), method, seed=1, progress=False, **options))
        for method, options in searches.items()
    }
    own_goal = jb.design(
        graph=graph(),
        method="gradient",
        objective=lambda weights: -(weights**2).sum(),
        optimizer=optax.sgd(0.25),
    )
    seen["own goal"] = figures(own_goal)
    given = {
        "weights": jb.Design.from_log_weights(graph(), np.cos(np.arange(12))),
        "paths": jb.Design.from_paths(graph(), graph().all_paths(), np.arange(1, 7) / 21),
    }
    members = ("log_weights", "paths", "probabilities", "marginals", "certificate", "rank")
    for name, design in given.items():
        jb.save_design(design, "design.json", overwrite=True)
        loaded = jb.load_design("design.json", graph())
        seen[name] = {member: getattr(loaded, member) for member in (*members, "converged")}
        seen[name]["figures"] = [loaded.smallest_eigenvalue, loaded.max_leverage]
        seen[name]["tuning"] = [loaded.tuning(9000, "paper"), loaded.bound(9000, rule="leverage")]
        seen[name]["file"] = json.loads(Path("design.json").read_text())
    return seen


class HillClimber(learners.Learner):
    curiosity: jax.Array

    feedback = "full"
    off_policy = True

    def init(self):
        return jnp.array([2, 0, 0], jnp.int32), jnp.ones(()), jnp.zeros(())

    def act(self, state, key):
        coin, walk = jax.random.split(key)
        path = jb.sample_path(walk, self.graph, jnp.zeros(self.graph.num_edges))
        wanders = jax.random.uniform(coin) < self.curiosity
        return jnp.where(wanders, self.graph.to_play(path), state[0]), None

    def update(self, state, memo, feedback: learners.Feedback):
        play = jnp.where(feedback.loss < state[1], feedback.play, state[0])
        seen = state[2] + feedback.table.sum()
        return (play, jnp.minimum(feedback.loss, state[1]), seen), learners.Info(failed=False)

    def recommend(self, state):
        return state[0]


class Loose(learners.Learner):
    """Python numbers as a field and as the first state, which the simulator has always taken."""

    patience: float

    def init(self):
        return 0

    def act(self, state, key):
        return jnp.where(state < self.patience, jnp.array([2, 0, 0]), jnp.array([0, 1, 1])), None

    def update(self, state, memo, feedback):
        return state + feedback.loss, learners.Info()

    def recommend(self, state):
        return self.act(state, None)[0]


class Copycat(games.Adversary):
    def init(self):
        return jnp.zeros(3, jnp.int32)

    def act(self, state, key):
        return state + jax.random.bernoulli(key, 0.2, (3,)), None

    def update(self, state, memo, battle: games.Battle):
        return battle.rivals[0], learners.Info(failed=battle.values.sum() < 0)

    def values(self, state, usual):
        return usual


class Weather(games.Game):
    """Its fields have names that a later base class might be tempted to take."""

    unit: jax.Array
    values: jax.Array
    offset: jax.Array

    def init(self):
        return jnp.zeros(())

    def act(self, state, key):
        return self.offset + self.unit * self.values * jax.random.uniform(key, (3, 3)), None

    def update(self, state, memo, play):
        return state + play[0], learners.Info()

    def summary(self, state):
        return {"first": state}


def design_commands(cli):
    Path("edges.csv").write_text("from,to\ns,a\na,t\ns,t\n")
    blotto = "--troops 4 --battlefields 3 --names a,b,c --values 1,2,3 --lot-size 2 --least 0"
    network = "--graph edges.csv --source s --sink t --losses unread.csv --columns from,to"
    shared = "--seed 1 --rounds 5000 --plot figure.png --json"
    exact = [
        cli(f"design {blotto} --most 4 --method uniform --out design.json {shared}").json,
        *cli(f"compare {network} --methods uniform {shared}").json,
    ]
    searched = [
        cli(f"design {network} --method zoopt --evaluations 200 --json").json,
        cli(f"design {blotto} --method gradient --starts 1 --steps 200 --json").json,
        *cli(f"compare {blotto} --most 4 --methods g-optimal,sdp --json").json,
    ]
    return [keys_only(record, "seconds") for record in exact] + [
        keys_only(record, *record) | {"eigenvalue": round(record["smallest_eigenvalue"], 3)}
        for record in searched
    ]


STUDY = """
format_version = 1
troops = 2
battlefields = 3
trials = 2
adversary = { name = "replay", file = "rows.csv" }
[grid]
rounds = [2, 400]
[[cases]]
learner = "flow"
exploration = "uniform"
[[cases]]
learner = { name = "flow", gamma = 0.3, eta = 0.01 }
"""


def studies_and_plots(cli):
    Path("rows.csv").write_text(ROWS)
    Path("study.toml").write_text(STUDY)
    first = jb.sweep("study.toml", "study", progress=False, save_seconds=1, chunk_rounds=300)
    swept = cli("sweep study.toml --out study --block-size 2 --json").json
    shown = cli("show study --where rounds=400 --csv trials.csv --plot curves.png --json").json
    drawn = [
        cli("show study --against rounds --plot against.pdf").status,
        cli("show study --allocation --plot allocation.svg").status,
    ]
    both = cli("sweep study.toml --out study --workers 1 --scheduler tcp://127.0.0.1:1")
    results = [cell.load() for cell in jb.load_study("study") if cell.status == "finished"]
    design = jb.design(graph(), "uniform")
    figures = [
        jb.plots.regret_curves(results),
        jb.plots.regret_against(results, "rounds"),
        jb.plots.allocation_over_time(results[0]),
        jb.plots.design_graph(design),
        jb.plots.search_progress([design]),
    ]
    jb.plots.save(figures[0], "figure.png")
    manifest = json.loads(Path("study/study.json").read_text())
    return {
        "cells": [[c.settings, c.status, c.trials_done, c.reason is None] for c in first],
        "records": [keys_only(record, "versions", "reason") for record in (*swept, *shown)],
        "manifest": manifest | {"cells": [keys_only(c, "skipped") for c in manifest["cells"]]},
        "header": dict.fromkeys(Path("trials.csv").read_text().splitlines()[0].split(",")),
        "tidy": keys_only(plain(jb.tidy(results).to_dict("list")), "solver_steps"),
        "paired": jb.paired_differences(results),
        "figures": [drawn, [type(figure).__name__ for figure in figures]],
        "both clusters": [both.status, "only one" in both.err],
    }


def live_learning(cli):
    Path("past.csv").write_text("date;a;b;c;net\n2026-03-02;2,5;3;0;7\n2026-03-09;0;2;4;9\n")
    commands = [
        "new state.json --troops 6 --names a,b,c --lot-size 2 --least 0 --most 4 --seed 2",
        "import state.json past.csv --columns a,b,c --reward-column net --decimal ,",
        "ask state.json --budget 4",
        "tell state.json --reward 5 --allocation 2,1,1 --date monday",
        "tell state.json --reward 6 --round 3",
        "ask state.json --troops 6",
        "status state.json --troops 4 --plot status.png",
        "new flow.json --troops 2 --battlefields 3 --learner flow --range 0,9 --rounds 500",
        "ask flow.json",
        "tell flow.json --loss 4",
        "status flow.json",
        "new losses.json --troops 6 --names a,b,c",
        "import losses.json past.csv --loss-column net --decimal ,",
    ]
    seen = [cli(f"live {command} --json").json for command in commands]
    live = jb.Live(troops=6, names=["a", "b", "c"], learner="thompson:discount=0.9", seed=4)
    seen.append(live.import_history("past.csv", loss_column="net", decimal=","))
    for outcome in (3, 8):
        seen.append(live.ask(troops=5))
        live.tell(loss=outcome, round=None, allocation=None, date=None)
    live.save("own.json", overwrite=True)
    with jb.Live.open("own.json") as opened:
        seen.append(opened.ask())
    live = jb.Live.load("own.json")
    seen += [live.rounds, live.names, live.history, live.recommend(), live.status(troops=4)]
    seen += [live.responses()[0], type(jb.plots.response_curves(live.responses())).__name__]
    return [*seen, json.loads(Path("state.json").read_text())]


PROGRAMS = [
    exported_names,
    graphs_and_functions,
    designs,
    design_commands,
    studies_and_plots,
    live_learning,
]
