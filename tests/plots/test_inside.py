"""The figures of probes and tails, and the ticks and markers of every figure."""

import numpy as np
import pytest

import jblotto as jb
from jblotto.errors import InputError
from tests.plots.test_figures import PLOTS, RESULT, drawn, legend_of, probed, relabelled


def test_the_tail_is_the_share_of_trials_at_or_above_each_regret():
    regrets = np.random.default_rng(0).integers(-5, 3_000, 50_000).astype(float)
    result = RESULT.drop_dims("trial").assign(regret=("trial", regrets))
    axes = jb.plots.regret_tail(result.assign_attrs(bound=4_000.0)).axes[0]
    places, shares = axes.lines[0].get_data()
    assert (places[0], places[-1]) == (regrets.min(), regrets.max())
    np.testing.assert_allclose(shares, [(regrets >= place).mean() for place in places])
    assert list(axes.lines[1].get_xdata()) == [4_000, 4_000]


def test_a_bound_on_the_pseudo_regret_is_named_and_not_drawn_on_the_tail():
    result = RESULT.assign_attrs(pseudo_regret_bound=1.0)
    del result.attrs["bound"]
    figure = jb.plots.regret_tail(result)
    assert (len(figure.axes[0].lines), legend_of(figure)) == (1, ["edge (pseudo-regret bound 1)"])


def test_a_learner_with_two_results_among_others_has_two_colours_and_a_bound_is_named():
    results = [relabelled(tuning="paper"), relabelled(), relabelled(learner="ftrl")]
    for result in results:
        del result.attrs["bound"]
    results[2].attrs["bound"] = float(RESULT.regret.max())
    figure = jb.plots.regret_tail(results, labels=["a", "b", "c"])
    assert len({line.get_color() for line in figure.axes[0].lines[:3]}) == 3
    assert legend_of(figure) == ["a", "b", "c", "bound on the mean of c"]


def test_quantiles_are_drawn_with_a_band_between_them():
    curves = RESULT.regret_curve.values * [[3], [0.5]]
    result = RESULT.assign(regret_quantile_curve=(("quantile", "round"), curves))
    figure = jb.plots.regret_curves(result.assign_coords(quantile=[0.99, 0.05]))
    band = figure.axes[0].collections[-1].get_paths()[0].vertices
    at_end = band[band[:, 0] == RESULT.rounds, 1]
    np.testing.assert_allclose([at_end.max(), at_end.min()], curves[:, -1])
    assert "quantiles 5%, 99%" in legend_of(figure)


def test_a_probe_is_drawn_at_its_rounds_and_an_unknown_one_is_named(cli):
    line = jb.plots.probe_curves([probed(), RESULT], "heat").axes[0].lines[0]
    np.testing.assert_array_equal(line.get_data(), [RESULT["round"], RESULT.regret_curve / 2])
    with pytest.raises(InputError, match="did you mean 'heat'"):
        jb.plots.probe_curves(probed(), "head")
    jb.save_result(probed(), "run.nc")
    statuses = [
        cli(f"show run.nc {flags}").status
        for flags in ("--probe heat --plot a.svg", "--tail --plot b.svg", "--tail")
    ]
    assert statuses == [0, 0, 2]


def short_figures(xscale):
    short = probed().isel(round=[0, 1]).assign_coords(round=[2, 3])
    sizes = [relabelled(troops=troops) for troops in (2, 3)]
    return [
        jb.plots.regret_curves(short, xscale=xscale),
        jb.plots.probe_curves(short, "heat", xscale=xscale),
        jb.plots.allocation_over_time(short, xscale=xscale),
        jb.plots.regret_against(sizes, "troops", xscale=xscale),
        jb.plots.regret_against(sizes[:1], "troops", xscale=xscale),
        drawn("history_fit", xscale=xscale),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("xscale", ["linear", "log", "symlog"])
def test_an_axis_of_whole_numbers_has_whole_ticks(xscale):
    for figure in short_figures(xscale):
        axis = figure.axes[0].xaxis
        figure.draw_without_rendering()
        low, high = axis.get_view_interval()
        ticks = [
            label.get_position()[0]
            for label in axis.get_ticklabels(which="both")
            if label.get_text()
        ]
        assert {tick % 1 for tick in ticks if low <= tick <= high} == {0}, figure.axes[
            0
        ].get_title()


@pytest.mark.slow
def test_no_marker_is_clipped():
    near = RESULT.assign_attrs(bound=1.2 * RESULT.regret_mean.item())
    figures = [drawn(plot, size=3.3) for plot in PLOTS] + short_figures("linear")
    for figure in [*figures, jb.plots.regret_curves(near, size=3.3)]:
        figure.draw_without_rendering()
        for axes in figure.axes:
            for line in axes.lines:
                if (
                    line.get_marker() in ("", "None")
                    or not line.get_clip_on()
                    or line.get_markevery()
                ):
                    continue
                inside = axes.bbox.padded(-line.get_markersize() / 2 * figure.dpi / 72)
                points = line.get_transform().transform(line.get_xydata())
                assert all(inside.contains(*point) for point in points), axes.get_title()
