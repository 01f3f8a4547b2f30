"""Users' own learners, opponents, games and designs on the axes of a study."""

import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.games import Fixed
from jblotto.results.labels import readable
from jblotto.store.ledger import Ledger
from tests import own_classes
from tests.own_classes import GRAPH, Greedy, Threshold

SAMPLES = Path(__file__).parents[1] / "samples"
SHARED = {"adversary": "extreme-strong", "rounds": 60, "trials": 4}
LEARNERS = [Greedy(GRAPH, jnp.array(curiosity)) for curiosity in (0.1, 0.2, 0.4)]
STUDY = SHARED | {"grid": {"learner": LEARNERS}}
NAMES = ["Greedy(curiosity=0.1)", "Greedy(curiosity=0.2)", "Greedy(curiosity=0.4)"]


def results_of(cells):
    return [cell.load() for cell in cells]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    jb.sweep(STUDY, folder := tmp_path_factory.mktemp("objects"), block_size=4)
    return folder


@pytest.mark.slow
def test_a_cell_is_the_run_of_its_object_and_resumes_from_a_checkpoint(tmp_path, monkeypatch):
    done, record = [], Ledger.record

    def stopping(ledger, block):
        record(ledger, block)
        done.append(block.progress.done)
        if len(done) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "record", stopping)
    cut = {"block_size": 4, "chunk_rounds": 30, "save_seconds": 0}
    with pytest.raises(KeyboardInterrupt):
        jb.sweep(STUDY, tmp_path, **cut)
    remade = [Greedy(GRAPH, jnp.array(curiosity)) for curiosity in (0.1, 0.2, 0.4)]
    cells = jb.sweep(SHARED | {"grid": {"learner": remade}}, tmp_path, **cut)
    assert sorted(done) == [30, 30, 30, 60, 60, 60]
    for cell, learner in zip(cells, LEARNERS, strict=True):
        xr.testing.assert_allclose(cell.load(), jb.simulate(**SHARED, learner=learner))


@pytest.mark.slow
def test_tables_and_legends_name_an_object_by_the_numbers_that_differ(folder, cli):
    results = results_of(jb.load_study(folder))
    table = jb.tidy(results)
    assert table.learner.unique().tolist() == NAMES
    assert table["learner.curiosity"].unique().tolist() == [0.1, 0.2, 0.4]
    assert jb.paired_differences(results)[0]["differ"] == {"learner": [NAMES[1], NAMES[0]]}
    legend = [text.get_text() for text in jb.plots.regret_curves(results).legends[0].texts]
    assert legend == NAMES
    assert all(name in cli(f"show {folder}").out for name in NAMES)
    (kept,) = cli(f"show {folder} --json --where learner.curiosity=0.2 --where learner=Greedy").json
    assert kept["regret"] == results[1].regret.to_numpy().tolist()


@pytest.mark.slow
def test_regret_is_drawn_against_an_objects_number_with_a_named_learner_as_a_level(folder):
    results = results_of(jb.load_study(folder))
    hedge = jb.simulate(**SHARED, graph=GRAPH, learner="hedge")
    figure = jb.plots.regret_against([*results, hedge], "learner.curiosity")
    means = [float(result.regret_mean) for result in results]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[[0.1, 0.2, 0.4], means])
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_ydata(), float(hedge.regret_mean))
    assert [text.get_text() for text in figure.legends[0].texts] == ["Greedy", "hedge"]


@pytest.mark.slow
def test_edited_code_is_a_changed_cell_and_is_compiled_anew(folder, monkeypatch):
    before = jb.simulate(**SHARED, learner=LEARNERS[2])
    monkeypatch.setattr(own_classes, "all_in", lambda key: jnp.array([2, 0, 0], jnp.int32))
    with pytest.raises(jb.InputError, match=r"Greedy\(curiosity=0.1\), but your code"):
        jb.sweep(STUDY, folder)
    after = jb.simulate(**SHARED, learner=LEARNERS[2])
    assert (before.recommended[:, 2] == 2).all()
    assert (after.recommended[:, 2] == 1).all()
    assert jb.tidy([before, after]).learner.str.fullmatch(r"Greedy\(code=\w{6}\)").all()


@pytest.mark.slow
def test_code_that_raised_an_error_can_be_mended_in_the_same_folder(tmp_path, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(own_classes, "all_in", lambda key: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            jb.sweep(STUDY, tmp_path, block_size=4)
    assert {cell.status for cell in jb.sweep(STUDY, tmp_path, block_size=4)} == {"finished"}


@pytest.mark.slow
def test_opponents_and_games_go_on_an_axis_and_are_paired_only_with_their_like(tmp_path):
    shared = {"rounds": 60, "trials": 4, "grid": {"learner": LEARNERS[:2]}}
    cases = [{"adversary": Fixed(troops)} for troops in ([1, 1, 0], [0, 1, 1])]
    cases += [{"game": Threshold(GRAPH, Fixed([1, 1, 1]), limit=limit)} for limit in (0.25, 0.75)]
    results = results_of(jb.sweep(shared | {"cases": cases}, tmp_path, block_size=4))
    table = jb.tidy(results)
    assert table.adversary.dropna().unique().tolist() == [
        "Fixed(allocation=1/1/0)",
        "Fixed(allocation=0/1/1)",
    ]
    assert table.game.dropna().unique().tolist() == [
        "Threshold(limit=0.25)",
        "Threshold(limit=0.75)",
    ]
    np.testing.assert_allclose([each.best_loss[0] for each in results[::2]], [0.5, 0.5, 1, 0])
    pairs = [(pair["baseline"], pair["cell"]) for pair in jb.paired_differences(results)]
    assert pairs == [(1, 2), (3, 4), (5, 6), (7, 8)]


@pytest.mark.slow
def test_a_hundred_designs_compile_once(tmp_path, compilations):
    graph = jb.blotto_graph(troops=1, battlefields=4)
    weights = np.random.default_rng(0).normal(0, 0.3, (100, graph.num_edges))
    designs = [jb.Design.from_log_weights(graph, row) for row in weights]
    shared = {"learner": "flow", "rounds": 200, "trials": 2}
    cells = jb.sweep(shared | {"grid": {"exploration": designs}}, tmp_path)
    assert sum("advance_trials" in name for name in compilations) == 1
    assert len(compilations) < 25
    assert len({each["exploration"] for each in readable([cell.settings for cell in cells])}) == 100
    xr.testing.assert_allclose(cells[57].load(), jb.simulate(**shared, exploration=designs[57]))


@pytest.mark.slow
def test_cells_of_our_own_classes_keep_the_ids_that_they_were_stored_under(tmp_path):
    study = {
        "learner": jb.learners.Hedge(GRAPH, eta=0.25),
        "rounds": 5,
        "trials": 1,
        "cases": [
            {"adversary": [Fixed([1, 1, 0]), "uniform"]},
            {"game": jb.games.Blotto(GRAPH, jb.games.Scatter([1, 2, 1], troops=3))},
            {
                "learner": "adaptive",
                "exploration": jb.Design.from_log_weights(GRAPH, np.arange(12) / 8),
            },
        ],
    }
    shutil.copytree(SAMPLES / "study-objects-v1", tmp_path / "study")
    assert [cell.status for cell in jb.sweep(study, tmp_path / "study")] == ["finished"] * 3
    assert len(list(tmp_path.glob("study/cells/*"))) == 3
    stored = json.loads((tmp_path / "study/study.json").read_text())["cells"][0]["settings"]
    assert stored["objects"]["object:Hedge"]["numbers"] == {"eta": 0.25}


def test_equal_objects_on_one_axis_and_objects_for_another_graph_are_refused(tmp_path):
    with pytest.raises(jb.InputError, match="in cell 2: another cell has the same settings"):
        jb.sweep({"grid": {"learner": [LEARNERS[0], Greedy(GRAPH, jnp.array(0.1))]}}, tmp_path)
    with pytest.raises(jb.InputError, match="cell with troops 3: troops disagrees"):
        jb.sweep({"learner": LEARNERS[0], "grid": {"troops": [2, 3]}}, tmp_path)
    assert not list(tmp_path.iterdir())
