import numpy as np
import pytest

import jblotto as jb
from jblotto.exploration import ceiling, halves
from tests.enumeration import SMALL_GRAPHS, paths_of, random_dag

GRAPHS = SMALL_GRAPHS | {
    "one edge": jb.dag([("s", "t")], source="s", sink="t"),
    **{f"dag {seed}": random_dag(seed, nodes=3 + 2 * seed) for seed in (1, 2, 3)},
}


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_the_tiles_hold_every_path_once(graph, monkeypatch):
    monkeypatch.setattr(halves, "_MOST_ROWS", 3)
    found = [
        tuple(first + second)
        for tile in halves.tiles_of(graph)
        for first in tile.firsts.toarray()
        for second in tile.seconds.toarray()
    ]
    assert sorted(found) == sorted(map(tuple, paths_of(graph)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [jb.blotto_graph(troops=2, battlefields=10), GRAPHS["limited"], GRAPHS["dag"], GRAPHS["dag 2"]],
    ids=repr,
)
def test_the_ceiling_is_just_above_the_sdps_optimum_even_from_a_poor_design(graph):
    optimum = jb.design(graph, "sdp").smallest_eigenvalue
    assert optimum <= jb.design(graph, "uniform").ceiling() <= 1.005 * optimum


@pytest.mark.slow
def test_a_ceiling_from_a_few_random_columns_is_still_a_bound(monkeypatch):
    monkeypatch.setattr(ceiling, "_MOST_EDGES_FOR_EIGENVECTORS", 0)
    monkeypatch.setattr(ceiling, "_MOST_COLUMNS", 12)
    graph = GRAPHS["blotto"]
    optimum = jb.design(graph, "sdp").smallest_eigenvalue
    assert optimum <= jb.design(graph, "g-optimal").ceiling() <= 1.05 * optimum


def test_too_many_paths_are_refused_before_any_search(cli):
    ended = cli("design --troops 100 --battlefields 10 --certify")
    assert (ended.status, "at most 100,000,000" in ended.err) == (2, True)


def test_compare_gives_each_methods_share_of_one_ceiling(cli):
    rows = cli(
        "compare --troops 3 --battlefields 3 --methods uniform,g-optimal --certify --json"
    ).json
    np.testing.assert_allclose([row["ceiling"] for row in rows], 1 / 9, rtol=1e-3)
    for row in rows:
        assert row["share_of_ceiling"] == pytest.approx(row["smallest_eigenvalue"] / row["ceiling"])
