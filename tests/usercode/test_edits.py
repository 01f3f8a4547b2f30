"""Nothing that old code compiled or stored is reused once an edit changes the trials."""

import os
import random
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.execution import traces
from jblotto.execution.jobs import make_job
from jblotto.results.software import is_same_code
from jblotto.store.ledger import Ledger

# Each place has two spellings that play differently.
PLACES = {
    "limit": ("max", "min"),
    "law": ("norm", "cauchy"),
    "axis": ("0", "1"),
    "attribute": ("1.0", "-1.0"),
    "factor": ("1.0", "9.0"),
    "rule": ("1.0", "0.2"),
    "in_a_loop": ("1.0", "3.0"),
    "in_a_jit": ("1.0", "0.1"),
}
CONSTANTS = """
from jax.scipy.stats.{law} import cdf
N, IN_A_LOOP, IN_A_JIT = {factor}, {in_a_loop}, {in_a_jit}
clipped = lambda losses: jnp.clip(losses, {limit}=0.2)
mixed = jax.vmap(jnp.cumsum, in_axes={axis})
def signed(losses):
    return signed.sign * losses
signed.sign = {attribute}
Rule.rate = {rule}
"""
LEARNER = """
import dataclasses, jax, jax.numpy as jnp, jblotto as jb

@dataclasses.dataclass(frozen=True)
class Rule:
    rate: float = 1.0

def body(total, _):
    return IN_A_LOOP * total, None

@jax.jit
def scaled(losses):
    return IN_A_JIT * losses

class Leader(jb.learners.Learner):
    feedback = "full"

    def init(self):
        return jnp.zeros(self.graph.num_edges)

    def act(self, totals, key):
        return self.recommend(totals - jax.random.exponential(key, totals.shape)), None

    def update(self, totals, memo, feedback):
        losses = self.graph.edge_losses(mixed(clipped(feedback.table)))
        losses = jax.lax.scan(body, scaled(signed(cdf(3 * losses))), length=1)[0]
        return totals + Rule.rate * (N * (step := losses)) + 0 * step, jb.learners.Info()

    def recommend(self, totals):
        return self.graph.to_play(jb.shortest_path(self.graph, totals))
"""
CALLER = """
worth = jax.jit(lambda: jax.numpy.array(WORTH) / sum(WORTH))

class Caller(jb.games.Adversary):
    def act(self, state, key):
        sent = np.array([1, 2], np.int32)
        return jax.pure_callback(host, sent, sent, vmap_method="sequential"), None

    def values(self, state, usual):
        return worth()
"""
FIRST = {place: spellings[0] for place, spellings in PLACES.items()}
GRAPH = jb.blotto_graph(troops=2, battlefields=3)
RUN = {"adversary": "uniform", "rounds": 40, "trials": 2}


class Notebook:
    """A module whose class is defined once, while its helpers and constants are redefined."""

    def __init__(self, **spellings):
        self.cells = types.ModuleType("notebook")
        exec(LEARNER, vars(self.cells))
        self.edit(**spellings)
        self.learner = self.cells.Leader(GRAPH)

    def edit(self, comment="", **spellings):
        exec(comment + CONSTANTS.format(**FIRST | spellings), vars(self.cells))

    def trace(self):
        game = jb.prepare(graph=GRAPH, learner="hedge")[1]
        job = make_job(self.learner, game, rounds=1, trials=1, seed=0, dtype="float64")
        return job.stored_trace


@pytest.fixture(autouse=True)
def _a_module_for_dataclasses_to_find(monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook", types.ModuleType("notebook"))


def regrets_of_new_code(spellings):
    """Play with functions that JAX has never seen, and that it so has no trace of."""
    players = jb.prepare(learner=Notebook(**spellings).learner, **RUN)
    with jax.enable_x64():
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(RUN["trials"]))
        return np.asarray(
            jax.vmap(lambda key: jb.rollout(key, *players, RUN["rounds"]).regret)(keys)
        )


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.mark.slow
def test_every_edit_changes_the_trace_and_undoing_it_or_adding_a_comment_does_not():
    notebook = Notebook()
    first = notebook.trace()
    for place, (_, other) in PLACES.items():
        notebook.edit(**{place: other})
        assert is_same_code(first, notebook.trace()) is False, place
    notebook.edit(comment="# A comment.\n\n")
    assert notebook.trace() == first


@pytest.mark.thorough
def test_after_random_edits_a_run_is_the_new_codes_and_a_study_is_refused(tmp_path):
    notebook, choose = Notebook(), random.Random(0)
    study = RUN | {"learner": notebook.learner}
    (cell,) = jb.sweep(study, tmp_path)
    stored, seen = files_in(tmp_path), {tuple(cell.load().regret.values.round(9))}
    for places in (
        choose.sample(list(PLACES)[:6], 1),
        ["in_a_loop"],
        choose.sample(list(PLACES), 3),
    ):
        spellings = {place: PLACES[place][1] for place in places}
        notebook.edit(**spellings)
        regrets = jb.simulate(**study).regret.values
        np.testing.assert_allclose(regrets, regrets_of_new_code(spellings), atol=1e-9)
        seen.add(tuple(regrets.round(9)))
        with pytest.raises(jb.InputError, match="has changed since then"):
            jb.sweep(study, tmp_path)
    assert len(seen) == 4
    assert files_in(tmp_path) == stored
    notebook.edit(comment="# As it was.\n")
    assert jb.sweep(study | {"trials": 3}, tmp_path)[0].trials_done == 3


@pytest.mark.slow
def test_a_checkpoint_of_edited_code_is_refused_and_kept(tmp_path, monkeypatch):
    def stopping(ledger, block, record=Ledger.record):
        record(ledger, block)
        raise KeyboardInterrupt

    notebook = Notebook()
    run = RUN | {"learner": notebook.learner, "out": tmp_path / "run.nc", "chunk_rounds": 10}
    study = RUN | {"learner": notebook.learner, "grid": {"seed": [3, 4]}}
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "record", stopping)
        with pytest.raises(KeyboardInterrupt):
            jb.simulate(**run)
    jb.sweep(study, tmp_path / "study")
    stored = files_in(tmp_path)
    notebook.edit(law=PLACES["law"][1])
    with pytest.raises(jb.InputError, match=r"unfinished holds work of this run, but your code"):
        jb.simulate(**run)
    with pytest.raises(jb.InputError, match="the cell with seed 3, but your code"):
        jb.sweep(study, tmp_path / "study")
    assert files_in(tmp_path) == stored


def test_the_stored_trace_counts_a_constructors_arrays_but_not_their_last_digits():
    table = np.array([0.0, 0.3, -np.inf, 1e6])
    first = traces.stored_trace(["same"], [table])
    assert traces.stored_trace(["same"], [table * (1 + 1e-14) + 1e-17]) == first
    assert is_same_code(first, traces.stored_trace(["same"], [table + 1e-5])) is False


@pytest.mark.thorough
def test_another_process_traces_alike_and_sees_constants_that_jax_passes_as_arguments():
    script = """
import sys, types, numpy as np
from tests.usercode.test_edits import Notebook
sys.modules["notebook"] = types.ModuleType("notebook")
print(Notebook().trace())
import jax
if "jax_use_simplified_jaxpr_constants" in jax.config.values:  # JAX 0.12 has no such option.
    jax.config.update("jax_use_simplified_jaxpr_constants", True)
notebook = Notebook()
for table in (np.arange(3.0), np.ones(3)):
    notebook.cells.clipped = lambda losses: losses * np.tile(table, (3, 1))
    print(notebook.trace())
"""
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    lines = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    first, *with_tables = lines.splitlines()
    assert first == Notebook().trace()
    assert is_same_code(*with_tables) is False


@pytest.mark.slow
def test_a_design_climbs_an_objective_as_it_is_now():
    def objective(log_weights):
        return -((log_weights - goal) ** 2).sum()

    for goal in (1.0, 2.0):
        found = jb.design(GRAPH, "gradient", objective=objective, steps=3)
        np.testing.assert_allclose(found.log_weights, goal, atol=1e-6)


@pytest.mark.slow
def test_an_edited_callback_and_edited_values_are_seen():
    cells = {"np": np, "jax": jax, "jb": jb}
    exec(CALLER, cells)
    for limit, worth, lost in [("max", [1, 3], 0), ("min", [9, 1], 0.55)]:
        exec(f"host = lambda x: np.clip(x, {limit}=0); WORTH = {worth}", cells)
        run = {"troops": 2, "battlefields": 2, "least": 1, "rounds": 2, "trials": 1}
        result = jb.simulate(**run, learner="hedge:eta=1", adversary=cells["Caller"]())
        np.testing.assert_allclose(result["value"], np.divide(worth, sum(worth)))
        assert result.mean_loss.item() == pytest.approx(lost)
