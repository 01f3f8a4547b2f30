"""Programs written against release 0.1.0, which between them use all of its public interface.

Each returns what it saw, as JSON values. `tests/samples/release-0.1.0.json` holds what they saw
at that release (commit 208482f), and neither that file nor these programs may change.
"""

import json
from pathlib import Path

import equinox as eqx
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


def named_learners_and_opponents(cli):
    Path("rows.csv").write_text(ROWS)
    runs = [
        {"learner": "edge", "adversary": "extreme-strong:prize=1,epsilon=0.1", "keep_curves": True},
        {"learner": "comband", "adversary": "random-share:troops=3", "tuning": "paper"},
        {"learner": "flow:gamma=0.2,eta=0.01", "adversary": "battlefield-wise", "values": "random"},
        {"learner": "adaptive:optimism=0.1", "adversary": "switching", "exploration": "uniform"},
        {"learner": "thompson:discount=0.99,spread=2", "adversary": "rows.csv"},
        {"learner": "semi-bandit", "adversary": "best-response:memory=5,troops=4,lot_size=2"},
        {"learner": "hedge:eta=0.1", "adversary": "learner:name=flow,troops=3,exploration=uniform"},
        {"learner": "hedge", "adversary": ["fixed:allocation=1-0-1", "uniform:troops=1"]},
        {
            "learner": "hedge",
            "adversary": "switching:rules=extreme-strong/uniform/replay(file=rows.csv,order=file)",
            "dtype": "float32",
        },
    ]
    return [seen_in(jb.simulate(**GAME, **run)) for run in runs]


def our_classes(cli):
    playable, rates = graph(), {"gamma": 0.2, "eta": 0.02}
    design = jb.design(playable, "uniform")
    hedge = learners.Hedge(playable, eta=0.1)
    network = jb.dag(EDGES, source="s", sink="t")
    switching = games.Switching(
        [games.Fixed([1, 1, 0]), games.RandomShare(troops=2, battlefields=3)], at=[20]
    )
    extreme = games.ExtremeStrong(troops=2, battlefields=3, prize=2, epsilon=0.2)
    pairs = [
        (learners.Edge(playable, design, **rates), games.Blotto(playable, extreme)),
        (
            learners.ComBand(playable, design, **rates),
            games.Blotto(playable, [games.Scatter([1, 2, 3], troops=2)], values=[3, 2, 1]),
        ),
        (learners.Flow(playable, np.zeros(12), **rates), games.Blotto(playable, switching)),
        (
            learners.Adaptive(playable, design, optimism=0.1),
            games.Blotto(playable, games.Replay([[2, 0, 0], [0, 1, 1]], in_order=True)),
        ),
        (
            learners.Thompson(playable, discount=0.9, spread=2.0),
            games.Blotto(playable, games.BestResponse(playable, memory=3)),
        ),
        (hedge, games.SelfPlay(playable, games.LearningOpponent(hedge), [1, 2, 3])),
        (
            learners.SemiBandit(network, eta=0.1),
            games.LossTable(network, np.sin(np.arange(15)).reshape(3, 5)),
        ),
    ]
    with jax.enable_x64():
        trials = [jb.rollout(key=KEY, learner=one, game=game, rounds=60) for one, game in pairs]
    return [keys_only(trial._asdict(), "state") for trial in trials]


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


def users_subclasses(cli):
    climber = HillClimber(graph(), curiosity=jnp.array(0.25))
    weather = Weather(graph(), jnp.array(0.25), jnp.linspace(0, 1, 3)[::-1], jnp.array(0.0625))
    brief = {key: GAME[key] for key in ("rounds", "trials", "seed")}
    seen = {
        "checks": [jb.check_learner(climber), jb.check_adversary(Copycat(), graph())],
        "climber": seen_in(
            jb.simulate(learner=climber, adversary=Copycat(), **brief), "exploration"
        ),
        "loose": jb.simulate(learner=Loose(graph(), 9.5), chunk_rounds=7, **brief).regret.values,
        "as opponent": seen_in(jb.simulate(**GAME, learner="hedge", adversary=climber)),
    }
    learner, game = jb.prepare(graph=graph(), learner="flow", rounds=400)

    def regret(eta):
        return jb.rollout(KEY, eqx.tree_at(lambda one: one.eta, learner, eta), game, 50).regret

    with jax.enable_x64():
        seen["weather"] = jb.rollout(KEY, climber, weather, 50)
        seen["rates"] = jax.vmap(regret)(jnp.array([0.01, 0.1]))
    return seen


def objects_as_settings(cli):
    network = jb.dag(EDGES, source="s", sink="t")
    routes = jb.simulate(
        graph=network,
        losses=np.sin(np.arange(15)).reshape(3, 5),
        exploration=jb.Design.from_paths(network, network.all_paths(), [0.2, 0.3, 0.5]),
        rounds=400,
        trials=3,
        out="routes.nc",
        plot="routes.svg",
        progress=False,
        block_size=2,
        chunk_rounds=150,
    )
    jb.save_result(jb.load_result("routes.nc"), "again.nc")
    reply = jb.best_response(
        [[2, 1, 0], [0, 2, 2]], troops=4, values=[1, 2, 5], lot_size=2, least=0, most=4, seed=0
    )
    refused = []
    for wrong in ({"trails": 3}, {"troops": 0}, {"learner": "edgy"}):
        try:
            jb.simulate(**GAME | wrong)
        except jb.InputError:
            refused.append(wrong)
    return [seen_in(routes), seen_in(jb.load_result("again.nc")), reply, refused]


def run_command(cli):
    Path("rows.csv").write_text(ROWS.replace(",", ";"))
    Path("edges.csv").write_text("from,to,name\ns,a,up\na,t,\ns,t,over\n")
    Path("ms.csv").write_text("up,a->t,over\n10,12,30\n14,8,20\n")
    commands = [
        "run --troops 4 --names a,b,c --values 1,2,4 --lot-size 2 --least 0 --most 4,2,4 "
        "--adversary rows.csv --columns north,centre,south --decimal , --learner edge "
        "--exploration uniform --tuning paper --rounds 900 --trials 3 --seed 1 --dtype float64 "
        "--keep-curves --block-size 2 --out run.nc --plot run.png",
        "run --graph edges.csv --source s --sink t --losses ms.csv --learner flow --gamma 0.1 "
        "--eta 0.05 --rounds 90 --trials 1",
        "run --troops 2 --battlefields 3 --rounds 400 --trials 2 --learner hedge "
        "--adversary learner:name=flow,troops=3",
    ]
    seen = [cli(command, "--json").json for command in commands]
    seen += cli("show run.nc --json").json
    reply = cli(
        "best-response rows.csv --troops 4 --values 1,2,4 --lot-size 2 --least 0 --most 4 "
        "--seed 0 --columns 1,2,3 --decimal , --json"
    )
    return [*(run | {"versions": dict.fromkeys(run["versions"])} for run in seen), reply.json]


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
    named_learners_and_opponents,
    our_classes,
    users_subclasses,
    objects_as_settings,
    run_command,
    design_commands,
    studies_and_plots,
    live_learning,
]
