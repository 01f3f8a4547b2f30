"""Any input gives a result or an `InputError`. Each parser meets mutations of a good file."""

import io
import json
import logging
import os
import random
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from jblotto.files.results import load_whole_result
from jblotto.files.studies import read_study
from jblotto.files.tunings import with_saved_tuning
from jblotto.live.state import read_state
from jblotto.results.datasets import parts_of, summary_of
from jblotto.results.labels import readable
from jblotto.settings.description import describe_run
from jblotto.settings.study import cells_of
from jblotto.tables.allocations import Wanted, read_allocations
from jblotto.tables.losses import read_losses
from jblotto.tables.networks import read_edges

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TESTS = Path(__file__).parents[1]
CASES, SAMPLES = TESTS / "cases", TESTS / "samples"
TRIES = int(os.environ.get("JBLOTTO_FUZZ_TRIES", "80"))

TOKENS = [
    *"\n\t ,;|.\"'#~<>=:-/()[]{}%0a²٣\x1b\0\u2028",
    *("", "nan", "1e999", "1e308", "-1", "1,234", "#REF!", "total", "sep=", "id", "\n\n", "```"),
    *("9" * 5000, "0x" + "f" * 5000, "[" * 2000, "(" * 2000, "a." * 2000),
]
VALUES = [
    None,
    True,
    -1,
    0,
    3,
    2**70,
    1e308,
    float("nan"),
    "",
    "x",
    "\udcff",
    [],
    {},
    [[1], 2],
    {"a": 1},
]


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 2, 5, 20, len(text)])
        text = text[:start] + rng.choice([*TOKENS, text[start:end] * 2]) + text[end:]
    return text


def with_one_value_changed(content, rng):
    if not isinstance(content, dict | list) or not content or rng.random() < 0.1:
        return rng.choice(VALUES)
    changed = content.copy()
    key = rng.choice(list(content) if isinstance(content, dict) else range(len(content)))
    if rng.random() < 0.1:
        del changed[key]
    else:
        changed[key] = with_one_value_changed(content[key], rng)
    return changed


def survives(read, write):
    """Check that `read` takes the good input, and fails on no mutation but with an InputError."""
    read(write(None))
    logging.disable()
    try:
        for seed in range(TRIES):
            with suppress(jb.InputError):
                read(write(random.Random(seed)))
    finally:
        logging.disable(logging.NOTSET)


def allocations(path):
    rows = read_allocations(path, Wanted(troops=10)).rows
    assert np.isfinite(rows).all()
    assert rows.min() >= 0


def network(source, sink, orient):
    def read(path):
        edges = read_edges(path, source, sink, orient=orient)
        assert jb.dag(edges.pairs, edges.source, edges.sink).num_paths > 0

    return read


def losses(path):
    edges = read_edges(CASES / "roads.tntp", "1", "3")
    assert np.isfinite(read_losses(path, edges, np.ones(3, bool))).all()


TEXTS = {
    "allocations": (
        allocations,
        'Title\nid,F 1,F 2,why\n1,4.5,5.5,"a, b"\n2,1,9,c\n3,2,8,\nTotal,7,22,',
    ),
    "bare": (allocations, "4;6\n1,5;8,5\n"),
    "packed": (allocations, CASES / "packed_strategy.csv"),
    "history": (
        lambda path: jb.Live(budget=10, battlefields=2).import_history(path),
        "date,a,b,profit\n2031-03-03,4,6,$12.50\n2031-03-04,5,5,(3)\n",
    ),
    "losses": (losses, "day,1->2,2->3,1->3\n1,4,5,11\n2,3,-6,1e1\n"),
    "links": (network("mill", "quay", "minutes"), CASES / "two_way.csv"),
    "tntp": (network("1", "3", "capacity"), CASES / "roads.tntp"),
    "snap": (network("0", "2", None), CASES / "snap_header.txt"),
    "gml": (network("mill", "quay", "hops"), CASES / "ring.gml"),
    "graphml": (network("mill", "quay", None), CASES / "ring.graphml"),
    "study": (lambda path: cells_of(read_study(path)), SAMPLES / "study-v1.toml"),
    "json": (read_state, SAMPLES / "live-flow-v1.json"),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_a_text_file_gives_a_result_or_a_refusal(tmp_path, kind):
    read, sample = TEXTS[kind]
    text = sample if isinstance(sample, str) else sample.read_text()

    def write(rng):
        (tmp_path / "file").write_text(mutated(text, rng) if rng else text)
        return tmp_path / "file"

    survives(read, write)


@pytest.mark.parametrize(
    ("name", "member"),
    [("resaved.xlsx", "xl/worksheets/sheet1.xml"), ("resaved.ods", "content.xml")],
)
def test_a_workbook_gives_a_result_or_a_refusal(tmp_path, name, member):
    with zipfile.ZipFile(CASES / name) as book:
        parts = {each: book.read(each) for each in book.namelist()}

    def write(rng):
        pieces = parts[member].decode().split('"')
        for place in rng.sample(range(1, len(pieces), 2)[-60:], 2) if rng else ():
            pieces[place] = rng.choice(["", "0", "-1", "e", "9" * 12, "XFD1048576", "A0", "1e999"])
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as book:
            for each, part in (parts | {member: '"'.join(pieces)}).items():
                book.writestr(each, part)
        (tmp_path / name).write_bytes(content.getvalue())
        return tmp_path / name

    survives(allocations, write)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("learner", "thompson:discount=0.99"),
        ("adversary", 'switching:rules=uniform(troops=2)/0-1-1/replay(file="a.csv"),at=30%/50'),
        ("adversary", "learner:name=flow,troops=3"),
        ("values", "1,2.5,3"),
        ("most", "1,2,2"),
        ("names", "a,b,c"),
    ],
)
def test_a_flag_gives_a_setting_or_a_refusal(key, text):
    survives(
        lambda text: json.dumps(
            describe_run({"troops": 2, "battlefields": 3, key: text}).recorded()
        ),
        lambda rng: mutated(text, rng) if rng else text,
    )


def design(path):
    return jb.load_design(path, jb.blotto_graph(troops=2, battlefields=4))


def study(path):
    return readable([cell.settings for cell in jb.load_study(path.parent) if cell.status])


STORED = {
    "design-v1.json": design,
    "design-paths-v1.json": design,
    "equilibrium-v1.json": lambda path: jb.load_equilibrium(path).value,
    "tuning-v1.json": lambda path: with_saved_tuning({"learner": path}),
    "live-thompson-v1.json": read_state,
    "live-money-v2.json": lambda path: jb.Live.load(path).status(),
    "study-objects-v1/study.json": study,
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_with_any_value_changed_opens_or_is_refused(tmp_path, name):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    content = json.loads((SAMPLES / name).read_text())

    def write(rng):
        (tmp_path / name).write_text(
            json.dumps(with_one_value_changed(content, rng) if rng else content)
        )
        return tmp_path / name

    survives(STORED[name], write)


@pytest.mark.slow
def test_a_result_with_any_part_missing_or_changed_opens_or_is_refused(tmp_path):
    whole = jb.load_result(SAMPLES / "result-v1.nc")
    changed = [whole.drop_vars(name) for name in whole.variables]
    changed += [
        whole.isel(trial=0),
        whole.isel(trial=[]),
        whole.assign(regret=whole.regret * np.nan),
    ]
    for key in ("settings", "inputs", "bound", "loss_unit", "jax_version"):
        changed += [whole.assign_attrs({key: value}) for value in ("[]", [1.0, 2.0])]
    changed.append(whole.assign_attrs(settings=whole.settings.replace('"rounds": ', '"rounds": -')))
    opened = 0
    for result in changed:
        result.drop_encoding().to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
        with suppress(jb.InputError):
            loaded = load_whole_result(tmp_path / "run.nc")
            json.dumps(summary_of(loaded), allow_nan=False)
            assert parts_of(loaded)[0].trials == len(jb.tidy([loaded])) == 3
            opened += 1
    assert 0 < opened < len(changed) / 2
