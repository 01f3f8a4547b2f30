"""A study goes on only where today's code would play its stored trials."""

import json
import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.execution import traces
from jblotto.learners import Ftrl, Hedge
from jblotto.settings.run import Settings
from jblotto.store import manifest, replay

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "samples"
GAME = {"troops": 2, "battlefields": 3, "values": [5, 7, 11], "rounds": 40, "trials": 2}
SCALE = 1
SOURCE = """
import jax, jax.numpy as jnp, numpy as np, jblotto as jb

class Late(jb.games.Adversary):
    def init(self):
        return jnp.int32(0)

    def act(self, played, key):
        return send(played), None

    def update(self, played, memo, battle):
        return played + 1, jb.learners.Info()
"""


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def assert_refused(study, folder, cause, **keywords):
    before = files_in(folder)
    with pytest.raises(jb.InputError, match=cause):
        jb.sweep(study, folder, **keywords)
    assert files_in(folder) == before


@pytest.fixture
def upgrade(monkeypatch):
    def to_a_later_release():
        later = traces.versions() | {"jblotto_version": "9.0"}
        monkeypatch.setattr(traces, "versions", lambda: later)
        for module in (manifest, replay):
            monkeypatch.setattr(module, "__version__", "9.0")

    return to_a_later_release


def in_jax(last):
    return lambda played: jax.numpy.where(played < 39, 1, last) * np.ones(3, np.int32)


def on_the_host(last):
    def host(played):
        return np.full(3, 1 if played < 39 else last, np.int32)

    return lambda played: jax.pure_callback(host, host(0), played, vmap_method="sequential")


@pytest.mark.parametrize("sender", [in_jax, on_the_host])
def test_an_edit_that_acts_in_the_last_round_is_refused_where_no_trace_can_show_it(
    sender, upgrade, tmp_path
):
    cells = {"send": sender(1)}
    exec(SOURCE, cells)
    study = GAME | {"learner": "hedge", "adversary": cells["Late"]()}
    jb.sweep(study, tmp_path)
    if sender is in_jax:
        upgrade()
    cells["send"] = sender(9)
    assert_refused(study, tmp_path, "its trials do not come again, so your code")
    cells["send"] = sender(1)
    assert jb.sweep(study | {"trials": 3}, tmp_path)[0].trials_done == 3


def test_an_edited_probe_is_refused_after_an_upgrade(upgrade, tmp_path, monkeypatch):
    study = GAME | {"learner": "hedge", "probes": {"lost": lambda now: SCALE * now.loss}}
    jb.sweep(study, tmp_path)
    upgrade()
    jb.sweep(study, tmp_path)
    monkeypatch.setitem(globals(), "SCALE", 2)
    assert_refused(study, tmp_path, "do not come again")


def test_release_0_3_0s_study_goes_on_but_for_the_learner_who_was_corrected(tmp_path):
    stored = SAMPLES / "release-0.3.0"
    folder = shutil.copytree(stored / "study", tmp_path / "study")
    study = tomllib.loads((stored / "study.toml").read_text())
    plugin = {"plugin": SAMPLES / "plugin_v1.py"}
    assert_refused(study | {"trials": 3}, folder, "learner thompson.*since jblotto 0.3.0", **plugin)
    for case in study["cases"]:
        case["trials"] = 2 if case["learner"] == "thompson" else 3
    assert [cell.trials_done for cell in jb.sweep(study, folder, **plugin)] == [3, 3, 2, 3, 3]


def test_a_long_cell_is_played_again_only_as_far_as_rounding_cannot_part_it(
    upgrade, tmp_path, monkeypatch
):
    study, played, play = GAME | {"learner": "hedge", "rounds": 3_000}, [], replay.play_jobs
    jb.sweep(study, tmp_path)
    upgrade()
    monkeypatch.setattr(
        replay, "play_jobs", lambda jobs, *rest: played.extend(jobs.values()) or play(jobs, *rest)
    )
    jb.sweep(study, tmp_path)
    assert not played
    jb.sweep(study | {"trials": 3}, tmp_path)
    assert [job.rounds for job in played] == [990]
    monkeypatch.setattr("jblotto.api.opponents.uniform", lambda *_: jb.games.Fixed([1, 1, 0]))
    assert_refused(study | {"trials": 4}, tmp_path, "do not come again")


def test_a_changed_default_never_accepts_the_old_defaults_trials(upgrade, tmp_path, monkeypatch):
    study = GAME | {"learner": "ftrl"}
    jb.sweep(study, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Settings.model_fields["seed"], "default", 7)
        Settings.model_rebuild(force=True)
        try:
            assert_refused(study, tmp_path, "a cell with seed 0")
        finally:
            patch.undo()
            Settings.model_rebuild(force=True)
    constructor = getattr(Ftrl.__init__, "__wrapped__", Ftrl.__init__)
    monkeypatch.setitem(constructor.__kwdefaults__, "tsallis", 0.3)
    assert_refused(study, tmp_path, r"learner.tsallis was 0.25, and would now be 0.3")
    upgrade()
    assert_refused(study, tmp_path, r"learner.tsallis was 0.25")


class Tempered(Hedge):
    temper: object = None

    def act(self, state, key):
        return super().act(self.temper(state), key)


def test_objects_that_differ_only_in_code_keep_their_own_trials_in_any_order(tmp_path):
    graph = jb.blotto_graph(troops=2, battlefields=3)
    learners = [Tempered(graph, each, eta=1.0) for each in (lambda w: 0 * w, lambda w: 2 * w)]
    first, second = (
        [cell.load() for cell in jb.sweep(GAME | {"grid": {"learner": order}}, tmp_path)]
        for order in (learners, learners[::-1])
    )
    assert first[0].regret_mean > first[1].regret_mean
    assert [each.regret_mean for each in second] == [each.regret_mean for each in first[::-1]]
    assert jb.tidy(first).learner.str.fullmatch(r"Tempered\(code=\w{6}\)").all()


def test_a_setting_that_a_learner_ignores_may_lie_on_an_axis(tmp_path):
    study = GAME | {"learner": "hedge", "grid": {"exploration": ["uniform", "g-optimal"]}}
    for _ in range(2):
        assert [cell.status for cell in jb.sweep(study, tmp_path)] == ["finished"] * 2
    assert len(list(tmp_path.glob("cells/*"))) == 2


@pytest.mark.parametrize("sample", ["study-v1", "study-v2"])
def test_a_stored_study_gains_trials(sample, tmp_path):
    folder = shutil.copytree(SAMPLES / sample, tmp_path / "study")
    before = jb.load_study(folder)[1].load()
    study = tomllib.loads((SAMPLES / "study-v1.toml").read_text()) | {"trials": 4}
    skipped, cell = jb.sweep(study, folder)
    assert (skipped.status, cell.trials_done) == ("skipped", 4)
    np.testing.assert_array_equal(cell.load().regret[:3], before.regret)
    assert json.loads((folder / "study.json").read_text())["format_version"] == 2
