import inspect
import json
import re
import shutil
import subprocess
from functools import cache
from itertools import pairwise
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import jblotto as jb
from jblotto.results.intervals import interval95
from tests.enumeration import SMALL_GRAPHS

SAMPLES = Path(__file__).parents[1] / "samples"
RESULT = jb.load_result(SAMPLES / "result-v1.nc")
NAMES = ["東京", r"50% & $x_1$ \input{a}"]
PLOTS = [name for name in jb.plots.__all__ if name != "save"]
# Before 3.11, Matplotlib has no font of last resort, and warns of letters that no font has.
LACKING = [] if mpl.__version_info__ >= (3, 11) else ["ignore:Glyph .* missing from font"]
NO_WARNINGS = pytest.mark.filterwarnings("error", *LACKING)


def relabelled(**changes):
    """Return the sample result, as if it had other settings."""
    settings = json.loads(RESULT.attrs["settings"]) | changes
    return RESULT.assign_attrs(settings=json.dumps(settings))


def probed(**changes):
    curves = {"heat_curve": RESULT.regret_curve / 2, "heat_curve_std": RESULT.regret_curve_std}
    return relabelled(probes=["heat"], **changes).assign(curves)


@cache
def arguments_of(plot):
    live = jb.Live(troops=4, names=NAMES)
    live.tell(reward=5, allocation=[1, 3])
    live.tell(reward=8, allocation=[3, 1])
    results = [relabelled(learner=name) for name in NAMES]
    design = jb.design(jb.dag([NAMES, NAMES], source=NAMES[0], sink=NAMES[1]), "uniform")
    return {
        "allocation_over_time": lambda: [results[1]],
        "design_graph": lambda: [design],
        "grid": lambda: [results, "learner", "rounds"],
        "history_fit": lambda: [live.fit()],
        "probe_curves": lambda: [[probed(learner=name) for name in NAMES], "heat"],
        "regret_against": lambda: [results, "learner"],
        "regret_tail": lambda: [results],
        "regret_curves": lambda: [results],
        "response_curves": lambda: [live.responses()],
        "search_progress": lambda: [[design]],
        "strategies": lambda: [jb.load_equilibrium(SAMPLES / "equilibrium-v1.json")],
    }[plot]()


def drawn(plot, **options):
    return getattr(jb.plots, plot)(*arguments_of(plot), **options)


def assert_nothing_is_clipped(figure):
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (box.min >= -0.01).all()
    assert (box.max <= figure.get_size_inches() + 0.01).all()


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


@NO_WARNINGS
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.slow
def test_a_figure_fits_a_column_with_no_warning_and_no_type_3_font(plot, tmp_path):
    figure = drawn(plot, size=3.3)
    assert figure.get_figwidth() == 3.3
    assert_nothing_is_clipped(figure)
    figure.savefig(tmp_path / "figure.pdf")
    assert re.findall(rb"/Subtype /Type([03])", (tmp_path / "figure.pdf").read_bytes())[0] == b"0"
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_draws_in_the_users_axes_with_their_title_and_scale(plot):
    figure = Figure()
    axes, other = figure.subplots(2)
    assert drawn(plot, ax=axes, title="$5 or $6", yscale="symlog") is figure
    assert (axes.get_title(), other.get_title(), figure.get_suptitle()) == (r"\$5 or \$6", "", "")
    assert (axes.has_data(), other.has_data()) == (True, False)
    norms = [type(each.norm).__name__ for each in (*axes.collections, *axes.images)]
    assert axes.get_yscale() == "symlog" or any(name.startswith("Sym") for name in norms)


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_lists_the_shared_keywords_and_refuses_any_other(plot):
    keywords = inspect.signature(getattr(jb.plots, plot)).parameters
    assert {"ax", "labels", "title", "yscale", "size"} <= set(keywords)
    assert ("xscale" in keywords) == (plot not in ("design_graph", "grid", "strategies"))
    with pytest.raises(jb.InputError, match="did you mean 'title'"):
        drawn(plot, titel="Mine")


def title_of(figure):
    return (figure.get_suptitle() or figure.axes[0].get_title()).replace("\n", " ")


@pytest.mark.parametrize(
    ("plot", "start"),
    [
        ("allocation_over_time", "Allocations of 50% &"),
        ("design_graph", "The uniform design, with λ*"),
        ("history_fit", "The fit to the history"),
        ("regret_against", "Final regret against the"),
        ("regret_curves", "Regret against the"),
        ("regret_tail", "Tail of the regret against the"),
        ("probe_curves", "The heat against the"),
        ("search_progress", "The searches for an exploration design"),
        ("strategies", "An equilibrium, in which the learner loses"),
    ],
)
@pytest.mark.slow
def test_a_figure_has_a_title_of_its_own_unless_given_an_empty_one(plot, start):
    assert title_of(drawn(plot)).startswith(start)
    assert not title_of(drawn(plot, title="")).startswith(start)


@NO_WARNINGS
@pytest.mark.parametrize("title", [" ".join(["A long title"] * 9), "東京" * 30])
def test_a_long_title_is_wrapped_whole_into_a_column(title):
    figure = drawn("regret_curves", title=title, labels=[title, "short"], size=3.3)
    assert_nothing_is_clipped(figure)
    assert title_of(figure).replace(" ", "") == title.replace(" ", "")


def test_a_resized_figure_takes_a_smaller_font_and_keeps_the_users_own_label():
    figure = drawn("regret_curves")
    (axes,) = figure.axes
    axes.set_xlabel("$t$")
    figure.set_size_inches(3.3, 2.5)
    assert (axes.get_xlabel(), axes.title.get_fontsize(), len(figure.legends)) == ("$t$", 8, 1)


@pytest.mark.slow
def test_a_height_too_short_for_the_legend_gets_a_note(caplog):
    results = [relabelled(learner=f"the long name of learner {number}") for number in range(16)]
    jb.plots.regret_curves(results, size=(3.3, 2))
    assert "give a width alone" in caplog.text
    assert_nothing_is_clipped(jb.plots.regret_curves(results, size=3.3))


@pytest.mark.slow
def test_a_figure_follows_the_users_settings_and_a_later_change_of_size():
    cycle = mpl.cycler(color=["#110000", "#220000"])
    with mpl.rc_context({"figure.figsize": (5, 3), "font.size": 13, "axes.prop_cycle": cycle}):
        figure = drawn("regret_curves", labels=["ours", "_theirs"], title="Mine")
    (axes,) = figure.axes
    assert (*figure.get_size_inches(), axes.xaxis.label.get_fontsize()) == (5, 3, 13)
    assert [line.get_color() for line in axes.lines[:2]] == ["#110000", "#220000"]
    assert [axes.get_title(), *(t.get_text() for t in figure.legends[0].texts[:2])] == [
        "Mine",
        "ours",
        "_theirs",
    ]
    figure = drawn("regret_curves")
    figure.set_size_inches(3.3, 2.5)
    assert_nothing_is_clipped(figure)


def test_a_learner_keeps_her_colour_and_a_far_bound_stays_out_of_view():
    grid = [
        relabelled(learner=a, adversary=b).assign_attrs(bound=1e9)
        for b in "xy"
        for a in ("ftrl", "Mine")
    ]
    figure = jb.plots.regret_curves(grid)
    colours = [line.get_color() for line in figure.axes[0].lines]
    assert colours[:2] == colours[2:] != colours[:2][::-1]
    assert jb.plots.regret_curves(grid[0]).axes[0].lines[0].get_color() == colours[0]
    assert figure.axes[0].get_ylim()[1] < 1.5 * RESULT.regret_ci95[1]
    assert figure.legends[0].texts[0].get_text().startswith("ftrl against x")
    assert figure.axes[0].get_title() == "Regret with 2 troops on 4 battlefields"


def test_allocation_panels_share_one_scale():
    halved = relabelled(seed=9).assign(allocation_curve=RESULT.allocation_curve / 2)
    panels = jb.plots.allocation_over_time([halved, RESULT]).axes[:2]
    assert {each.collections[0].get_clim() for each in panels} == {
        (0, RESULT.allocation_curve.max().item())
    }


@pytest.fixture
def latex_files(cli):
    """Write table.tex and figure.pgf, for a learner whose name is full of TeX's signs."""
    jb.save_result(relabelled(learner=r"[50% & $x_1$] \input{a} ~^#<"), "run.nc")
    ended = cli("show run.nc --latex table.tex --plot figure.pgf --plot-size 3.3x3 --xscale log")
    assert ended.status == 0


@pytest.mark.usefixtures("latex_files")
def test_latex_gets_names_as_text_in_a_figure_and_in_a_table():
    table, figure = Path("table.tex").read_text(), Path("figure.pgf").read_text()
    mean = RESULT.regret_mean.item()
    margin = abs(np.array(interval95(RESULT.regret.values)) - mean).max()
    written = re.search(r"\$([\d.]+) \\pm ([\d.]+)\$", table).groups()
    assert list(map(float, written)) == pytest.approx([mean, margin], abs=margin / 20)
    assert all(
        r"{[}50\% \& \$x\_1\${]} \textbackslash{}input\{a\}" in each for each in (table, figure)
    )
    assert "3.300000in}{3.000000in" in figure


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.usefixtures("latex_files")
def test_latex_compiles_the_figure_and_the_table():
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{pgf,booktabs}"
        r"\begin{document}\input{table}\input{figure.pgf}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot a.pdf --plot-size wide", "such as 3.3x2.5"),
        ("--plot a.pdf --plot-size 9000", "to 100 inches"),
        ("--plot a.pdf --yscale logs", "did you mean 'log'"),
        ("--xscale log", "give --plot too"),
    ],
)
def test_a_wrong_size_or_scale_is_refused_before_the_run(cli, flags, message):
    ended = cli(f"run --troops 3 --battlefields 6 --rounds 1000000000 {flags}")
    assert (ended.status, message in ended.err) == (2, True), ended.err


def legend_of(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].texts]


def test_a_line_against_a_number_joins_one_learner_and_one_with_none_is_a_level():
    names = ["hedge:eta=0.1", "hedge:eta=0.01", "exp3:eta=0.2", "thompson"]
    results = [relabelled(learner=name) for name in names]
    figure = jb.plots.regret_against(results, "learner.eta", xscale="log")
    assert legend_of(figure) == ["hedge", "exp3", "thompson"]
    (axes,) = figure.axes
    assert [list(each.lines[0].get_xdata()) for each in axes.containers] == [[0.01, 0.1], [0.2]]
    assert axes.lines[-1].get_ydata() == pytest.approx([RESULT.regret_mean.item()] * 2)


def test_options_read_as_words_and_leave_a_learner_her_colour():
    result = relabelled(learner="thompson:discount=0.9", adversary="uniform:troops=5")
    plain, figure = map(jb.plots.regret_curves, (relabelled(learner="thompson"), result))
    assert figure.axes[0].lines[0].get_color() == plain.axes[0].lines[0].get_color()
    title = figure.axes[0].get_title().replace("\n", " ")
    assert "of thompson (discount = 0.9) against the uniform opponent (troops = 5)" in title


def test_each_legend_entry_has_text_and_a_drawn_bound_names_its_learner():
    results = [relabelled(learner="hedge", eta=0.1), relabelled(learner="thompson", eta=None)]
    figure = jb.plots.regret_against([*results, relabelled(learner="hedge", eta=0.2)], "learner")
    assert legend_of(figure) == ["eta = 0.1", "eta not set", "eta = 0.2"]
    bounds = (RESULT.regret_mean.item(), 0)
    results = [each.assign_attrs(bound=bound) for each, bound in zip(results, bounds, strict=True)]
    assert legend_of(jb.plots.regret_curves(results, labels=["A", "B"])) == ["A", "B", "bound of A"]


def test_a_title_is_shown_over_the_users_panels():
    figure = Figure()
    drawn("strategies", ax=figure.subplots(1, 2), title="Mine")
    assert figure.get_suptitle() == "Mine"
    assert drawn("strategies", ax=Figure().subplots(), title="Mine").axes[0].get_title() == "Mine"


@NO_WARNINGS
@pytest.mark.slow
def test_many_panels_outgrow_the_users_usual_height_and_symlog_ticks_stay_apart():
    with mpl.rc_context({"figure.figsize": (3.3, 2.5), "font.size": 9}):
        responses = [
            each._replace(mean=1e6 * each.mean) for each in arguments_of("response_curves")[0]
        ]
        figure = jb.plots.response_curves(4 * responses, yscale="symlog")
        assert_nothing_is_clipped(figure)
        axes = figure.axes[0]
        low, high = axes.get_ylim()
        labels = [each for each in axes.get_yticklabels() if low <= each.get_position()[1] <= high]
        boxes = [each.get_window_extent() for each in labels]
    assert (figure.get_figwidth(), figure.get_figheight() > 2.5) == (3.3, True)
    assert len(boxes) > 1
    assert not any(box.overlaps(above) for box, above in pairwise(boxes))


@pytest.mark.parametrize(("scale", "least"), [("log", 200), ("symlog", -200), (None, -200)])
def test_a_grids_colours_span_its_means(scale, least):
    results = [relabelled(eta=eta).assign(regret=0 * RESULT.regret + eta) for eta in (least, 900)]
    norm = jb.plots.grid(results, "learner", "eta", yscale=scale).axes[0].images[0].norm
    assert (norm.vmin, norm.vmax) == (least, 900)


def test_a_grid_tells_close_numbers_apart_and_refuses_a_figure_with_no_mean():
    results = [relabelled(eta=eta) for eta in (0.12342, 0.12341)]
    axes = jb.plots.grid(results, "learner", "eta").axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["0.12341", "0.12342"]
    with pytest.raises(jb.InputError, match="regret is not finite"):
        jb.plots.grid([RESULT.assign(regret=RESULT.regret * np.nan)], "learner", "eta")
