from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from tests.enumeration import SMALL_GRAPHS

RESULT = jb.load_result(Path(__file__).parents[1] / "samples/result-v1.nc")


def test_the_curve_ends_at_the_mean_regret_within_its_interval():
    axes = jb.plots.regret_curves(RESULT).axes[0]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(float(RESULT.regret_mean))
    band = axes.collections[0].get_paths()[0].vertices
    at_end = band[band[:, 0] == RESULT.rounds, 1]
    np.testing.assert_allclose([at_end.min(), at_end.max()], RESULT.regret_ci95)


def test_regret_against_a_tuned_rate_uses_the_rate_that_was_chosen():
    line = jb.plots.regret_against([RESULT], "gamma").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata(), [[RESULT.gamma, RESULT.regret_mean]])


@pytest.mark.parametrize("name", ["blotto", "dag"])
def test_a_designs_picture_weights_edges_by_their_marginals(name):
    design = jb.design(SMALL_GRAPHS[name], "uniform")
    np.testing.assert_allclose(
        jb.plots.design_graph(design).axes[0].collections[0].get_array(), np.sort(design.marginals)
    )


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_figure_saves_in_each_format(tmp_path, suffix, start):
    jb.plots.save(jb.plots.allocation_over_time(RESULT), tmp_path / f"figure.{suffix}")
    assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(start)
