import bz2
import gzip
import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matplotlib.figure import Figure

import jblotto as jb
from jblotto.tables.allocations import Wanted, read_allocations
from jblotto.tables.losses import read_losses
from jblotto.tables.networks import read_edges

CASES = Path(__file__).parents[1] / "cases"
ROWS = [[5, 3, 2], [0, 5, 5], [4, 4, 2]]
CSV = "5,3,2\n0,5,5\n4,4,2\n"
FRAME = pd.DataFrame(ROWS, columns=["a", "b", "c"])
TRIANGLE = nx.DiGraph([("1", "2"), ("2", "3"), ("1", "3")])

# Each kind, with its content or with a function that writes it.
OTHER_KINDS = [
    ("JSON", (CASES / "mix.json").read_bytes()),
    ("JSON", b"// exported\n" + (CASES / "mix.json").read_bytes()),
    ("JSON", json.dumps(ROWS, indent=2).encode("utf-16")),
    ("JSON", gzip.compress(FRAME.to_json(orient="records", lines=True).encode())),
    ("XML that is not GraphML", (CASES / "village.xml").read_bytes()),
    ("XML that is not GraphML", lambda file: nx.write_gexf(TRIANGLE, file)),
    ("HTML", FRAME.to_html().encode()),
    ("PDF", lambda file: Figure().savefig(file, format="pdf")),
    ("Parquet", b"PAR1\x15\x04\x15\x30\x15\x2ePAR1"),
    ("NumPy", lambda file: np.save(file, ROWS)),
    ("NumPy", lambda file: np.savez(file, ROWS)),
    ("MATLAB", lambda file: scipy.io.savemat(file, {"rows": ROWS})),
    ("HDF5", (CASES.parent / "samples/result-v1.nc").read_bytes()),
    ("pickle", pickle.dumps(ROWS)),
    ("Stata", FRAME.to_stata),
    ("archive.*unpack it", bz2.compress(CSV.encode())),
    ("archive.*unpack it", lambda file: FRAME.to_csv(file, compression="zip")),
    ("Matrix Market", lambda file: scipy.io.mmwrite(file, nx.to_scipy_sparse_array(TRIANGLE))),
    ("DIMACS.*GraphML, GML, TNTP or SNAP", (CASES / "village.gr").read_bytes()),
    ("Pajek", lambda file: nx.write_pajek(TRIANGLE, file)),
    ("DOT", b"// roads\ndigraph G {\n graph [rankdir=LR];\n node [shape=box];\n 1 -> 3;\n}\n"),
    ("KONECT", b"% asym unweighted\n% 3 3 3\n1 2\n2 3\n1 3\n"),
]
TABLE_READERS = [
    lambda path: read_allocations(path, Wanted(columns=["1", "2"])),
    lambda path: jb.Live(budget=9, battlefields=2).import_history(path),
    lambda path: read_losses(path, read_edges(CASES / "roads.tntp", "1", "3"), np.ones(3, bool)),
]


@pytest.mark.parametrize(("kind", "content"), OTHER_KINDS, ids=[kind for kind, _ in OTHER_KINDS])
def test_every_reader_names_a_kind_that_it_does_not_read(tmp_path, kind, content):
    with (path := tmp_path / "file").open("wb") as file:
        content(file) if callable(content) else file.write(content)
    for read in [*TABLE_READERS, lambda path: read_edges(path, "1", "3", columns=["2", "3"])]:
        with pytest.raises(jb.InputError, match=f"/file is .*{kind}"):
            read(path)


@pytest.mark.parametrize("read", TABLE_READERS)
@pytest.mark.parametrize(
    ("name", "kind"), [("ring.gml", "GML"), ("ring.graphml", "GraphML"), ("roads.tntp", "TNTP")]
)
def test_a_network_is_no_table(read, name, kind):
    with pytest.raises(jb.InputError, match=f"is {kind}, and is not read here"):
        read(CASES / name)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [("rows.json", str(ROWS), "JSON"), ("triangle.metis", "3 3\n2 3\n1 3\n1 2\n", "METIS")],
)
def test_the_name_tells_a_kind_that_the_content_cannot(tmp_path, name, text, kind):
    (tmp_path / name).write_text(text)
    with pytest.raises(jb.InputError, match=f"is {kind}"):
        read_allocations(tmp_path / name, Wanted())


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        "<A>,<B>,<C>\n" + CSV,
        "<b>Spring</b>\n[a],[b],[c]\n" + CSV,
        "PAR1,CDF,BZh1\n" + CSV,
        "graph [km], node [km], edge [km]\n" + CSV,
        "".join(f"{row}\n" for row in ROWS),
        "".join(f"- {row}\n" for row in ROWS),
        "".join(json.dumps({"plan": row}) + "\n" for row in ROWS),
        "".join(json.dumps(["a team", row]) + "\n" for row in ROWS),
        "[" + ",\n ".join(map(str, ROWS)) + "]",
    ],
)
def test_a_table_that_only_resembles_another_kind_is_read(tmp_path, text):
    (tmp_path / "table.json").write_text(text)
    assert read_allocations(tmp_path / "table.json", Wanted(troops=10)).rows.tolist() == ROWS
