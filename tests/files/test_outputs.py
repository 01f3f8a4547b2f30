"""No output replaces a file that holds something which it does not."""

import csv
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import optax
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import jblotto as jb
from jblotto.api import tune
from jblotto.exploration import methods
from jblotto.files import disk
from jblotto.store.ledger import Ledger

SAMPLES = Path(__file__).parents[1] / "samples"
GRAPH = jb.blotto_graph(troops=2, battlefields=3)
GAME = "--troops 2 --battlefields 3"
RUN = f"run {GAME} --learner hedge --rounds 20 --trials 3"
TUNE = f"tune {GAME} --learner hedge --rounds 20 --steps 1 --trials 2"
DESIGN = f"design {GAME} --method uniform"
SHOW = "show result-v1.nc"
HERS = "My own work.\n"

COMMANDS = [
    f"{RUN} --out out.nc",
    f"{RUN} --plot out.png",
    f"{TUNE} --out out.json",
    f"{DESIGN} --out out.py",
    f"{DESIGN} --plot out.svg",
    f"compare {GAME} --methods uniform,g-optimal --plot out.pdf",
    f"equilibrium {GAME} --out out.json",
    f"equilibrium {GAME} --plot out.pgf",
    f"{SHOW} --csv out.csv",
    f"{SHOW} --latex out.tex",
    f"{SHOW} --plot out.pdf",
    "live status live-thompson-v1.json --plot out.png",
]


@pytest.fixture(autouse=True)
def _among_the_samples(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_descent(monkeypatch):
    """Make a tuning return its start at once."""

    def start(search, *, interrupted):
        return tune.TunedLearner(search, 20, None, 0.1, None, 2.0, 1.0, None, None, interrupted)

    monkeypatch.setattr(tune, "_Search", lambda learner, *_: learner)
    monkeypatch.setattr(tune, "_all_steps", lambda *_: ())
    monkeypatch.setattr(tune, "_on_fresh_draws", start)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(cli, command):
    """Return the error of a command that must stop before any work, and change no file."""
    before = contents()
    with pytest.MonkeyPatch.context() as patch:
        for work in ("store.ledger.Ledger.play", "api.tune._Search", "api.equilibrium.solve"):
            patch.setattr(f"jblotto.{work}", None)
        patch.setattr(methods, "_run", None)
        ended = cli(command)
    assert (ended.status, ended.err.endswith("or give --overwrite\n")) == (2, True), ended.err
    assert {path: each for path, each in contents().items() if "lock" not in path.name} == before
    return ended.err


def succeeds(cli, *commands):
    for command in commands:
        ended = cli(command)
        assert ended.status == 0, ended.err


@pytest.mark.parametrize("command", [*COMMANDS, f"live new {GAME} out.json"])
def test_a_users_file_stops_every_command_before_its_work(cli, command):
    Path(command.split()[-1]).write_text(HERS)
    refusal(cli, command)


@pytest.mark.slow
@pytest.mark.usefixtures("no_descent")
@pytest.mark.parametrize("command", COMMANDS)
def test_the_remedy_works_and_the_same_command_then_needs_none(cli, command):
    (file := Path(command.split()[-1])).write_text(HERS)
    succeeds(cli, f"{command} --overwrite", command)
    assert file.read_bytes() != HERS.encode()
    file.write_bytes(file.read_bytes()[:-20])
    refusal(cli, command)


def test_a_new_live_state_replaces_another_only_when_told_to(cli):
    command = f"live new live-money-v2.json {GAME}"
    assert "exists already" in refusal(cli, command)
    succeeds(cli, f"{command} --overwrite")
    assert jb.Live.load("live-money-v2.json").rounds == 0


@pytest.mark.parametrize("file", ["live-flow-v1.json", "study-v1/study.json", "study-v1.toml"])
def test_not_even_overwrite_replaces_another_kind_of_jblotto_file(cli, file):
    assert "it would replace a jblotto" in cli(f"{RUN} --overwrite --out {file}").err


def test_an_empty_file_holds_nothing_to_lose(cli):
    Path("out.tex").touch()
    succeeds(cli, f"{SHOW} --latex out.tex")


def test_only_outputs_write_outside_a_studys_folder():
    package = Path(jb.__file__).parent
    writers = {
        file.relative_to(package).as_posix()
        for file in package.rglob("*.py")
        if any(f"{each}(" in file.read_text() for each in ("write_bytes", "write_json"))
    }
    own_folders = {each for each in writers if each.startswith(("store/", "native/"))}
    assert writers - own_folders == {
        *("files/disk.py", "files/stored.py", "files/outputs.py", "api/designs.py")
    }


@pytest.mark.slow
@pytest.mark.usefixtures("no_descent")
@pytest.mark.parametrize(
    ("command", "change", "reason"),
    [
        (RUN, "--trials 2", "3 trials, of which 1 would be lost"),
        (RUN, "--trials 9 --seed 1", "seed 0, not 1"),
        (RUN, "--keep-curves", "keep_curves False, not True"),
        (f"{TUNE} --trials 3", "--trials 2", "more trials (3, not 2)"),
        (TUNE, "--steps 2", "steps 1, not 2"),
        (TUNE, "--against uniform --against extreme-strong", "adversary"),
        (TUNE, "--values 1,2,3", "values"),
        (DESIGN, "--troops 3", "another graph"),
        (DESIGN, "--method gradient", "method uniform, not gradient"),
        (f"equilibrium {GAME}", "--opponent-troops 3", "opponent_troops 2, not 3"),
        (f"equilibrium {GAME}", "--contest lottery", "contest auction, not lottery"),
        (f"equilibrium {GAME} --values random", "--seed 1", "values"),
    ],
)
def test_other_settings_or_fewer_trials_replace_nothing(cli, command, change, reason):
    succeeds(cli, f"{command} --out out.json")
    assert reason in refusal(cli, f"{command} {change} --out out.json")


@pytest.mark.slow
def test_more_trials_replace_fewer_wherever_they_are_played(cli):
    succeeds(cli, f"{RUN} --out out.nc", f"{RUN} --trials 4 --block-size 3 --out out.nc")
    assert jb.load_result("out.nc").sizes["trial"] == 4


@pytest.mark.slow
@pytest.mark.usefixtures("no_descent")
@pytest.mark.parametrize("command", [f"{RUN} --adversary", f"{TUNE} --against"])
def test_other_content_of_an_input_is_another_setting(cli, command):
    Path("rows.csv").write_text("2,0,0\n")
    succeeds(cli, f"{command} rows.csv --out out.json")
    Path("rows.csv").write_text("0,2,0\n")
    assert "input files" in refusal(cli, f"{command} rows.csv --out out.json")


@pytest.mark.slow
@pytest.mark.usefixtures("no_descent")
@pytest.mark.parametrize("is_tuning", [False, True])
def test_an_edit_that_only_the_trace_shows_is_another_setting(monkeypatch, is_tuning):
    class Shrunk(jb.games.Blotto):
        def act(self, state, key):
            table, memo = super().act(state, key)
            return np.e / 4 * table, memo

    hedge, game = jb.prepare(troops=2, battlefields=3, learner="hedge")
    game = Shrunk(game.graph, game.adversaries)

    def work():
        if is_tuning:
            return jb.tune(hedge, game, 20, out="out.json")
        return jb.simulate(learner=hedge, game=game, rounds=20, trials=2, out="out.json")

    work(), work()
    monkeypatch.setattr(np, "e", 2.0)
    before = contents()
    with pytest.raises(jb.InputError, match=r"your code.* has changed"):
        work()
    assert contents() == before


@pytest.mark.usefixtures("no_descent")
def test_a_tuning_of_objects_records_them():
    hedge, game = jb.prepare(troops=2, battlefields=3, learner="hedge")
    _, other = jb.prepare(troops=2, battlefields=3, learner="hedge", values=[1, 2, 3])
    for _ in range(2):
        jb.tune(hedge, game, 20, optimizer=optax.sgd(0.1), out="out.json")
    for games, rate, reason in ((other, 0.1, "games"), (game, 0.2, "optimizer")):
        with pytest.raises(jb.InputError, match=rf"other settings \({reason}\)"):
            jb.tune(hedge, games, 20, optimizer=optax.sgd(rate), out="out.json")
    jb.tune(hedge, other, 20, out="out.json", overwrite=True)


def test_a_tuning_of_an_earlier_release_is_kept(cli):
    assert "does not record" in refusal(cli, f"{TUNE} --out tuning-v1.json")


@pytest.mark.usefixtures("no_descent")
def test_a_tuning_that_was_stopped_goes_beside_a_finished_one(cli, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    succeeds(cli, f"{TUNE} --out out.json")
    monkeypatch.setattr(tune, "_all_steps", stop)
    assert "the new tuning is in out-2.json" in cli(f"{TUNE} --out out.json").err
    stored = [json.loads(Path(name).read_text()) for name in ("out.json", "out-2.json")]
    assert [each["interrupted"] for each in stored] == [False, True]


def test_a_saved_result_must_hold_every_trial_that_it_replaces():
    result = jb.load_result("result-v1.nc")
    jb.save_result(result.isel(trial=[0]), "out.nc")
    with pytest.raises(jb.InputError, match="1 would be lost"):
        jb.save_result(result.isel(trial=[1, 2]), "out.nc")
    jb.save_result(result, "out.nc")
    jb.save_result(result.isel(trial=[1]), "out.nc", overwrite=True)
    assert jb.load_result("out.nc").trial.values.tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "origin",
    [{}, {"method": "gradient", "seed": 0, "options": {"objective": "<function mine>"}}],
)
def test_a_design_that_no_settings_describe_replaces_only_its_equal(origin):
    one, other = (
        replace(jb.Design.from_log_weights(GRAPH, each), **origin)
        for each in np.eye(GRAPH.num_edges)[:2]
    )
    jb.save_design(one, "out.json")
    jb.save_design(one, "out.json")
    with pytest.raises(jb.InputError, match="another design"):
        jb.save_design(other, "out.json")
    jb.save_design(other, "out.json", overwrite=True)


@pytest.mark.slow
def test_a_search_replaces_its_like_unless_it_was_stopped():
    first, second, third = (
        replace(jb.Design.from_log_weights(GRAPH, each), method="gradient", seed=0)
        for each in np.eye(GRAPH.num_edges)[:3]
    )
    jb.save_design(first, "out.json")
    jb.save_design(replace(second, options={"starts": 1}), "out.json")  # That is the default.
    with pytest.raises(jb.InputError, match="stopped early"):
        jb.save_design(replace(third, interrupted=True), "out.json")


@pytest.mark.parametrize("form", ["png", "svg", "pdf", "pgf"])
def test_a_figure_is_ours_until_it_is_edited(form):
    file = Path(f"out.{form}")
    jb.plots.save(Figure((1, 1)), file)
    jb.plots.save(Figure((2, 1)), file)
    if form == "png":
        Image.open(file).verify()
    elif form == "svg":
        ElementTree.parse(file)
    elif form == "pdf":
        *_, start, end = file.read_bytes().split()
        assert (file.read_bytes()[int(start) :][:4], end) == (b"xref", b"%%EOF")
    file.write_bytes(file.read_bytes() + b"% A remark.\n")
    with pytest.raises(jb.InputError, match="edited"):
        jb.plots.save(Figure(), file)


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: f"\\documentclass{{article}}\n{table}\\end{{document}}\n",
        lambda table: f"{table}As the table shows, it learns.\n",
        lambda table: table.replace("Regret", "Mean regret"),
    ],
)
def test_a_table_that_was_edited_or_pasted_into_a_paper_is_hers(cli, edit):
    succeeds(cli, f"{SHOW} --latex out.tex")
    Path("out.tex").write_text(edit(Path("out.tex").read_text()))
    refusal(cli, f"{SHOW} --latex out.tex")


def test_a_table_is_ours_with_the_line_ends_of_windows(cli):
    succeeds(cli, f"{SHOW} --latex out.tex")
    Path("out.tex").write_text(Path("out.tex").read_text(), newline="\r\n")
    succeeds(cli, f"{SHOW} --latex out.tex")


def test_our_csv_is_the_tidy_table_and_any_other_results_replace_it(cli):
    succeeds(cli, "show study-objects-v1 --csv out.csv", f"{SHOW} --csv out.csv")
    table, read = jb.tidy([jb.load_result("result-v1.nc")]), pd.read_csv("out.csv")
    assert list(read) == list(table)
    np.testing.assert_allclose(read.regret, table.regret)


@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: [["cell", "trial", "regret"], [1, 0, 2.5]],
        lambda rows: [[*rows[0], "checked"], *([*row, 1] for row in rows[1:])],
        lambda rows: [*rows, ["mean", *[""] * (len(rows[0]) - 1)]],
        lambda rows: [rows[0], *rows[:0:-1]],
        lambda rows: [*rows[:-1], [each.replace("float64", "odd") for each in rows[-1]]],
        lambda rows: [[each.replace("False", "FALSE") for each in row] for row in rows],
    ],
    ids=["own", "column", "row", "sorted", "setting", "spreadsheet"],
)
def test_a_csv_that_she_has_worked_on_is_hers(cli, edit):
    succeeds(cli, f"{SHOW} --csv out.csv")
    rows = list(csv.reader(io.StringIO(Path("out.csv").read_text())))
    with Path("out.csv").open("w", newline="") as file:
        csv.writer(file).writerows(edit(rows))
    refusal(cli, f"{SHOW} --csv out.csv")


def appear_during_a_run(monkeypatch, *names):
    play = Ledger.play

    def play_and_write(*arguments):
        play(*arguments)
        for name in names:
            Path(name).write_text(HERS)

    monkeypatch.setattr(Ledger, "play", play_and_write)


@pytest.mark.slow
def test_a_file_that_appears_during_a_run_is_kept_and_so_is_the_result(cli, monkeypatch):
    appear_during_a_run(monkeypatch, "out.nc", "out-2.nc")
    ended = cli(f"{RUN} --out out.nc")
    assert (ended.status, "the new result is in out-3.nc" in ended.err) == (2, True)
    assert Path("out.nc").read_text() == Path("out-2.nc").read_text() == HERS
    assert jb.load_result("out-3.nc").sizes["trial"] == 3
    assert not list(Path().glob("*.unfinished"))


@pytest.mark.slow
def test_a_figure_whose_name_is_taken_during_a_run_does_not_cost_the_result(cli, monkeypatch):
    appear_during_a_run(monkeypatch, "out.svg")
    ended = cli(f"{RUN} --plot out.svg")
    assert "mean regret" in ended.out
    assert "Wrote out-2.svg" in ended.out
    assert Path("out.svg").read_text() == HERS


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_while_the_bytes_are_written_is_kept(monkeypatch, has_links):
    def no_links(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", no_links)
    monkeypatch.setattr(disk.os, "fsync", lambda _: Path("out.nc").write_text(HERS))
    with pytest.raises(jb.InputError, match=r"is in out-2\.nc"):
        jb.save_result(jb.load_result("result-v1.nc"), "out.nc")
    assert Path("out.nc").read_text() == HERS
    assert jb.load_result("out-2.nc").sizes["trial"] == 3
