import csv
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import jblotto as jb
from jblotto.cli.machine import start_jax

SMALL = "--troops 2 --battlefields 3"
NAMES = "=1+1,$x^$,[red]a\x1b[2J"


@pytest.mark.slow
def test_run_prints_one_json_value_that_show_repeats(cli):
    Path("rows.csv").write_text("a,b,c,why\n2,0,0,bold\n0,1,1,shy\n")
    ended = cli(
        f"run {SMALL} --adversary rows.csv --rounds 400 --trials 3 --json --out run.nc "
        "--plot run.png"
    )
    assert "ignored column 4 ('why')" in ended.err
    run = ended.json
    assert run["regret"] == xr.load_dataset("run.nc").regret.to_numpy().tolist()
    assert run["regret_ci95"][0] < run["regret_mean"] < run["regret_ci95"][1] < run["bound"]
    assert run["regret_mean"] == pytest.approx(400 * (run["mean_loss"] - run["best_loss"]))
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    (cell,) = cli("show run.nc --json").json
    assert cell.items() >= run.items()


@pytest.mark.slow
def test_a_saved_design_gives_the_run_of_its_method(cli):
    design = cli(f"design {SMALL} --method g-optimal --out design.json --json").json
    assert design["max_leverage"] == pytest.approx(design["rank"], rel=1e-5)
    run = f"run {SMALL} --rounds 400 --trials 3 --json"
    assert cli(run, "--exploration", "design.json").json["regret"] == cli(run).json["regret"]
    assert "another graph" in cli("run --troops 3 --battlefields 3 --exploration design.json").err


@pytest.mark.slow
def test_compare_measures_each_method_against_the_sdp(cli):
    rows = cli(f"compare {SMALL} --methods uniform,sdp --json --plot compare.pdf").json
    assert rows[0]["share_of_optimum"] == pytest.approx(
        rows[0]["smallest_eigenvalue"] / 0.2, rel=1e-5
    )


@pytest.mark.slow
def test_routes_from_files_are_named_and_users_text_stays_text(cli):
    names = NAMES.split(",")
    Path("edges.csv").write_text(f"from,to,name\na,t,{names[1]}\ns,a,{names[0]}\ns,t,{names[2]}\n")
    Path("ms.csv").write_text(f"{NAMES}\n10,12,90\n14,8,70\n")
    flags = "--graph edges.csv --source s --sink t"
    ended = cli(f"run {flags} --losses ms.csv --rounds 400 --trials 3 --out run.nc")
    assert "=1+1, $x^$" in ended.out
    assert cli("show run.nc --json --csv run.csv").json[0]["best_loss"] == pytest.approx(22)
    with Path("run.csv").open() as file:
        assert next(csv.DictReader(file))["recommended"] == "'=1+1; $x^$"


@pytest.mark.slow
def test_live_round_trip_shows_names_as_text(cli):
    assert cli("live new state.json --troops 6 --names", NAMES).status == 0
    assert "exists already" in cli("live new state.json --troops 9 --battlefields 2").err
    for number in (1, 2):
        proposal = cli("live ask state.json --json").json
        assert (proposal["round"], sum(proposal["allocation"])) == (number, 6)
        assert cli(f"live tell state.json --loss -{number}").status == 0
    before = Path("state.json").read_bytes()
    assert cli("live tell state.json --loss 3").status == 2
    assert Path("state.json").read_bytes() == before
    out = cli("live status state.json --plot status.svg").out
    assert "[red]a\\x1b[2J" in out
    assert "$x^$" in Path("status.svg").read_text().replace("\\", "")
    assert cli("live status state.json --json").json["rounds"] == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give --troops"),
        ("--troops 0 --battlefields 3", "troops should be greater"),
        ("--troops 3 --battlefields 1", "battlefields should be greater"),
        ("--troops 10000 --battlefields 2", "past the limit"),
        ("--troops 5 --battlefields 3 --lot-size 2", "no multiple"),
        ("--troops 12 --battlefields 12 --learner comband", "lists every path"),
        ("--troops 5 --battlefields 10 --exploration uniform --tuning paper", "at least 64,"),
        (
            (
                "--troops 1000 --battlefields 3 --learner thompson --adversary "
                "learner:name=thompson,troops=2000"
            ),
            "for the opponent",
        ),
        (f"{SMALL} --values 1,2", "2 entries for 3"),
        (f"{SMALL} --values 1,-2,3", "greater than 0"),
        (f"{SMALL} --values 1,nan,3", "finite"),
        (f"{SMALL} --values 1,2,3 --adversary extreme-strong", "sets the values"),
        (f"{SMALL} --least 1", "least asks for 3"),
        (f"{SMALL} --learner edgy", "did you mean 'edge'"),
        (f"{SMALL} --adversary unifrom", "did you mean 'uniform'"),
        (f"{SMALL} --adversary uniform:troop=2", "did you mean 'troops'"),
        (f"{SMALL} --adversary extreme-strong:prize=4", "from 1 to 3"),
        (f"{SMALL} --adversary switching:at=soon", "rounds or percentages"),
        (f"{SMALL} --adversary absent.csv", "cannot read absent.csv"),
        (f"{SMALL} --exploration goptimal", "did you mean 'g-optimal'"),
        (f"{SMALL} --gamma 0.1", "go together"),
        (f"{SMALL} --gamma 0 --eta 1", "greater than 0"),
        (f"{SMALL} --gamma 0.1 --eta 1 --tuning paper", "cannot go with"),
        (f"{SMALL} --learner comband --dtype float32", "float64"),
        (f"{SMALL} --trials 99999999", "trials should be less"),
        (f"{SMALL} --out nowhere/run.nc", "folder does not exist"),
        (f"{SMALL} --plot run.bmp", "must end in"),
        (f"{SMALL} --adversary rows.csv --out rows.csv", "also reads"),
    ],
)
def test_a_mistake_gets_status_2_and_one_clear_line(cli, flags, message):
    ended = cli(f"run {flags}")
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
    assert ended.err.count("\n") == 1


def test_the_library_names_a_keyword_where_the_command_line_names_its_flag(cli):
    with pytest.raises(jb.InputError, match=r"use a larger `lot_size`$"):
        jb.simulate(troops=10_000, battlefields=2)
    assert cli("run --troops 10000 --battlefields 2").err.endswith("use a larger --lot-size\n")
    assert cli(f"run {SMALL} --lot-size 0").err.startswith("error: --lot-size should be greater")
    Path("study.toml").write_text("troops = 10000\nbattlefields = 2\n")
    assert "`lot_size`" in cli("sweep study.toml --out study").err
    cli(f"live new state.json {SMALL} --learner adaptive --range 0,1")
    assert "use --learner thompson" in cli("live ask state.json --budget 1").err


def test_a_file_with_no_extension_is_found_though_a_misspelt_name_is_refused(cli):
    Path("rows").write_text("2,0,0\n0,1,1\n")
    jb.save_design(jb.design(jb.blotto_graph(troops=2, battlefields=3), "uniform"), "plan")
    _, game = jb.prepare(troops=2, battlefields=3, adversary="rows", exploration="plan")
    assert game.adversaries[0].rows.tolist() == [[2, 0, 0], [0, 1, 1]]
    assert "unknown opponent 'row'" in cli(f"run {SMALL} --adversary row").err


@pytest.mark.thorough
def test_help_does_not_import_jax():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jblotto", "run", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--troops" in ended.stdout
    assert not {"jax", "numpy"} & {
        line.split("|")[-1].strip() for line in ended.stderr.splitlines()
    }


@pytest.mark.thorough
def test_a_second_command_reuses_the_compiled_code(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("JAX_LOG_COMPILES", "1")
    monkeypatch.setenv("JBLOTTO_KERNELS", "jax")  # This empty cache would build the kernel again.
    command = [
        sys.executable,
        "-m",
        "jblotto",
        *(f"run {SMALL} --learner hedge --rounds 9 --trials 1 --seed").split(),
    ]

    def log_of(seed):
        return subprocess.run([*command, seed], capture_output=True, text=True, check=True).stderr

    assert ["cache hit for 'jit_advance_trials'" in log_of(seed) for seed in "01"] == [False, True]


def test_the_cache_follows_jaxs_own_variables(monkeypatch):
    changed = {}
    monkeypatch.setattr("jax.config.update", changed.__setitem__)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "1000")
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "9")
    start_jax()
    assert list(changed) == ["jax_compilation_cache_dir"]


@pytest.mark.thorough
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_standard_output_on_a_full_disk_is_one_clear_line():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "jblotto", "--version"]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "cannot write standard output: No space" in ended.stderr


def test_a_flag_keeps_its_case_where_its_placeholder_is_its_own_name(cli):
    assert "--method METHOD" in cli("design --help").out
