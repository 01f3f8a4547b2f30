"""Programs written against release 0.2.0, which use what it added to the public interface.

Each returns what it saw, as JSON values. `tests/samples/release-0.2.0.json` holds what they saw
at that release (commit 7dcd6cb), and neither that file nor these programs may change.
"""

import datetime
import inspect
import json
import re
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jblotto as jb
from jblotto import games, learners
from tests.release.programs import KEY, graph, keys_only

MODULES = (jb, jb.graphs, jb.learners, jb.games, jb.plots)
METHODS = {
    jb.Design: "from_log_weights from_paths ceiling tuning bound",
    jb.Environment: "reset step action_space observation_space",
    jb.Live: "ask tell import_history set recommend status responses fit save load open",
}
PLUGIN = Path(__file__).parents[1] / "samples/plugin_v1.py"
VALUES = [5, 7, 11]
GAME = {"troops": 2, "battlefields": 3, "values": VALUES, "rounds": 200, "trials": 2, "seed": 3}
FLAGS = "--troops 2 --battlefields 3 --values 5,7,11"


def all_keys(record):
    return keys_only(record, *record)


def figures(result):
    """Return a run's figures, without the curves and settings that every run has."""
    names = ("regret", "mean_loss", "best_loss", "recommended", "value_low", "value_high")
    rates = {key: result.attrs[key] for key in ("gamma", "eta", "bound") if key in result.attrs}
    return {name: result[name].to_numpy() for name in names if name in result} | rates


def steady(record):
    """Return a command's record of a run, without what names the machine's software."""
    objects = {
        label: keys_only(identity, "code", "data", "arrays")
        for label, identity in record.get("objects", {}).items()
    }
    return keys_only(record, "kernels", "versions") | ({"objects": objects} if objects else {})


def signatures():
    """Return the parameters of all that is exported, as in "graph method= * seed= **options"."""

    def spelt(function):
        signature = inspect.signature(function)
        bare = [
            each.replace(annotation=each.empty, default=each.default is each.empty and each.empty)
            for each in signature.parameters.values()
            if each.name != "self"
        ]
        return str(inspect.Signature(bare))[1:-1].replace("=False", "=").replace(",", "")

    exported = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in MODULES
        for name in module.__all__
    }
    for kind, names in METHODS.items():
        exported |= {
            f"jblotto.{kind.__name__}.{name}": getattr(kind, name) for name in names.split()
        }
    return {
        name: spelt(each)
        for name, each in exported.items()
        if callable(each) and each not in (jb.InputError, jb.SolverError)
    }


def names_and_flags(cli):
    def flags_from(command):
        text = cli(f"{command} --help").out
        options, _, commands = text.partition("\nOptions:\n")[2].partition("\nCommands:\n")
        heads = re.findall(r"^  (--[\w-]+(?:(?:, | / )--[\w-]+)*)", options, re.MULTILINE)
        found = {f"jblotto{command}": dict.fromkeys(re.findall(r"--[\w-]+", " ".join(heads)))}
        for name in re.findall(r"^  ([\w-]+)", commands, re.MULTILINE):
            found |= flags_from(f"{command} {name}")
        return found

    names = {
        module.__name__: {name: hasattr(module, name) for name in module.__all__}
        for module in MODULES
    }
    return {"names": names, "flags": flags_from("")}


def toolkit(cli):
    playable = graph()
    weights, table = np.sin(np.arange(12)), np.cos(np.arange(9)).reshape(3, 3)

    @jax.jit
    def everything(weights):
        path = jb.shortest_path(playable, weights)
        return {
            "shortest_path": path,
            "log_partition": jax.value_and_grad(jb.log_partition, 1)(playable, weights),
            "path_log_probability": jb.path_log_probability(playable, weights, path),
            "smoothed_leverage": jb.smoothed_leverage(playable, weights, sharpness=2.0),
            "edge_losses": playable.edge_losses(table),
        }

    with jax.enable_x64():
        seen = everything(weights)
    # Any basis of the paths' span serves, so only its shape and its rank are compared.
    spanned = np.linalg.matrix_rank(playable.all_paths() @ playable.basis)
    return seen | {"table_shape": playable.table_shape, "basis": [playable.basis.shape, spanned]}


def named_learners_and_rules(cli):
    runs = {
        "edge-dense": {"exploration": "uniform", "gamma": 0.2, "eta": 0.02},
        "pooled": {"exploration": "uniform", "contest": "lottery"},
        "combexp": {"exploration": "uniform", "rounds": 2000},
        "ftrl:tsallis=0.5,barrier=2": {"head_start": [0, 1, -1]},
        "exp3": {"payoff": "majority"},
        "exp3-oe:beta=0.01": {},
        "ftpl:resamples=5": {},
        "linucb:alpha=0.5,ridge=2": {"kernels": "jax"},
    }
    return {
        learner: figures(jb.simulate(**GAME | more, learner=learner))
        for learner, more in runs.items()
    }


def our_classes(cli):
    playable, rates = graph(), {"gamma": 0.2, "eta": 0.02}
    design = jb.design(playable, "uniform")
    made = [
        learners.EdgeDense(playable, design, **rates),
        learners.Pooled(playable, design, **rates),
        learners.CombExp(playable, design, **rates),
        learners.Ftrl(playable, tsallis=0.5, barrier=2.0),
        learners.Exp3Oe(playable, eta=0.1, beta=0.01),
        learners.Ftpl(playable, eta=0.1, resamples=5),
        learners.LinUcb(playable, alpha=0.5, ridge=2.0, search=True),
    ]
    mixed = games.MixedStrategy([[2, 0, 0], [0, 1, 1]], [0.25, 0.75])
    game = games.Majority(playable, mixed, VALUES, contest="lottery", head_start=[1, 0, 0])
    with jax.enable_x64():
        trial = jb.rollout(KEY, learners.Exp3(playable, eta=0.1), game, 60)
    return {
        "traits": {type(each).__name__: [each.feedback, each.needs_float64] for each in made},
        "trial": keys_only(trial._asdict(), "state"),
        "check": jb.check_game(game),
    }


def equilibria(cli):
    """Each game whose strategies are compared has only one equilibrium."""
    found = jb.equilibrium(troops=2, values=[3, 5, 6], names=["a", "b", "c"])
    jb.save_equilibrium(found, "game.json")
    loaded = jb.load_equilibrium("game.json")
    strategies = [
        [each.allocations, each.probabilities, each.marginals, each.sample(KEY, (4,))]
        for each in (found.strategy, loaded.opponent_strategy)
    ]
    others = [
        {"head_start": [0, 1, 0], "least": [1, 0, 0], "most": 2},
        {"payoff": "majority", "troops": 5, "opponent_troops": 6},
        {"troops": 4, "lot_size": 2, "opponent_lot_size": 1},
    ]
    unequal = {"troops": 3, "opponent_troops": 4, "values": VALUES}
    against = GAME | {"values": [3, 5, 6], "learner": "hedge"}
    Path("rows.csv").write_text("a,b,c\n2,0,0\n0,1,1\n1,1,0\n1,1,0\n0,0,2\n")
    return {
        "figures": [loaded.value, loaded.value_low, loaded.value_high, loaded.exploitability],
        "strategies": strategies,
        "file": json.loads(Path("game.json").read_text()),
        "values": [jb.equilibrium(**unequal | other).value for other in others],
        "command": cli(
            "equilibrium --troops 2 --opponent-troops 3 --values 3,5,6 --contest lottery --json"
        ).json,
        "opponents": [
            figures(jb.simulate(**against, adversary=name))
            for name in ("equilibrium", "equilibrium:file=game.json")
        ],
        "replies": [
            cli(f"best-response rows.csv --troops 3 --values 5,7,11 {rule} --json").json
            for rule in ("--payoff majority --head-start 0,0,-1", "--contest lottery")
        ],
        "figure": type(jb.plots.strategies(found)).__name__,
    }


def environment(cli):
    game = games.Blotto(graph(), games.Scatter([1, 2, 3], troops=2), VALUES)
    world = jb.Environment(game, rounds=3)
    actions, observations = world.action_space(), world.observation_space()

    def one_round(state, key):
        play = actions.sample(key)
        observation, state, *rest = world.step(key, state, play, world.default_params)
        return state, [play, observation, *rest]

    with jax.enable_x64():
        first, state = world.reset(KEY)
        _, steps = jax.lax.scan(one_round, state, jax.random.split(KEY, 5))
    return {
        "members": [world.name, world.num_actions, world.default_params.max_steps_in_episode],
        "spaces": [actions.shape, observations.shape, actions.contains(jnp.array([2, 1, 0]))],
        "first": first,
        "steps": steps,
    }


def plugins(cli):
    shutil.copy(PLUGIN, "own.py")
    Path("study.toml").write_text(
        "troops = 2\nbattlefields = 3\nvalues = [5, 7, 11]\nrounds = 50\ntrials = 2\n"
        'game = "Squared"\nadversary = "Coins:chances=0.2/0.5/0.7"\n'
        '[grid]\nlearner = ["Leader:rate=0.1", "Leader:rate=2"]\n'
    )
    swept = cli("sweep study.toml --plugin own.py --out study --json").json
    kept = cli("show study --where learner.rate=2 --json").json
    results = [cell.load() for cell in jb.load_study("study")]
    axes = Figure().subplots()
    jb.plots.regret_against(results, "learner.rate", ax=axes, title="rates", xscale="log")
    return {
        "swept": [steady(record) for record in swept],
        "kept": [record["regret"] for record in kept],
        "rates": jb.tidy(results)["learner.rate"],
        "axes": [axes.get_title(), axes.get_xscale()],
    }


LINKS = [(1, 2, 1), (1, 3, 2), (2, 3, 2), (2, 4, 5), (3, 4, 1)]
ROWS = "".join(f"{tail}\t{head}\t{length}\n" for tail, head, length in LINKS)
NETWORKS = {
    "roads.csv": "from,to,length\n" + ROWS.replace("\t", ","),
    "roads.txt": "# Undirected graph\n# from\tto\tlength\n" + ROWS,
    "roads_net.tntp": "<FIRST THRU NODE> 1\n<END OF METADATA>\n~\tinit_node\tterm_node\tlength\t;\n"
    + ROWS.replace("\n", "\t;\n"),
    "roads.gml": "graph [\n"
    + "".join(f"node [ id {node} ]\n" for node in range(1, 5))
    + "".join("edge [ source {} target {} length {} ]\n".format(*link) for link in LINKS)
    + "]\n",
    "roads.graphml": '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    '<key id="d" for="edge" attr.name="length" attr.type="double"/><graph edgedefault="undirected">'
    + "".join(f'<node id="{node}"/>' for node in range(1, 5))
    + "".join(
        '<edge source="{}" target="{}"><data key="d">{}</data></edge>'.format(*link)
        for link in LINKS
    )
    + "</graph></graphml>",
}


def live_money(cli):
    """The dates are a week apart, and intervals are compared only where no limit applies."""
    weeks = np.arange(24)
    spends = np.round(300 + 200 * np.sin(np.outer(weeks + 1, [1.1, 2.3, 2.9])), 2)
    prices = 9 + weeks % 5 / 2
    profits = np.sqrt(spends) @ [42, 40, 38] + 8 * weeks - 60 * prices + 9 * np.cos(weeks**2)
    days = [datetime.date(2026, 1, 5) + datetime.timedelta(weeks=week) for week in range(24)]
    wide, long = ["date,a,b,c,price,profit"], ["date,channel,spend,profit"]
    for day, spend, price, profit in zip(days, spends, prices, profits.round(2), strict=True):
        wide.append(",".join(map(str, (day, *spend, price, profit))))
        long += [f"{day:%d/%m/%Y},{n},{x},{profit}" for n, x in zip("abc", spend, strict=True)]
    Path("wide.csv").write_text("\n".join(wide))
    Path("long.csv").write_text("\n".join(long[:13]))

    def live(command):
        return cli(f"live {command} --json").json

    def limited(status):
        return keys_only(status, "interval90", "confidence", "expected_shortfall")

    seen = [
        live("new state.json --budget 1,000.50 --names a,b,c --effects none --seed 2"),
        live("import state.json wide.csv --controls price"),
        live("set state.json --effects trend --reach unlimited"),
        live("ask state.json --budget 900"),
        live("tell state.json --reward 1,660.50 --date 2026-06-22 --controls price=10"),
        live("status state.json"),
        limited(live("status state.json --least 100 --most 600 --max-change 30% --reach 1.1")),
    ]
    stored = json.loads(Path("state.json").read_text())
    seen.append(stored | {"history": stored["history"][-2:]})

    own = jb.Live(budget="900", names=["a", "b", "c"], lot_size=50, effects="auto", reach=1.5)
    seen.append(own.import_history("long.csv", long="channel,spend", dates="day-first"))
    own.set(effects="none")
    fit = own.fit()
    seen += [own.lot_size, own.history, own.ask(budget=800), own.recommend(most=400), fit.fitted]
    return [*seen, type(jb.plots.history_fit(fit)).__name__]


PROGRAMS = [
    names_and_flags,
    toolkit,
    named_learners_and_rules,
    our_classes,
    equilibria,
    environment,
    plugins,
    live_money,
]
