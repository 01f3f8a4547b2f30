"""Results as a LaTeX table, for a paper."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.errors import InputError
from jblotto.results.datasets import settings_of
from jblotto.results.intervals import rounded_mean
from jblotto.results.labels import readable
from jblotto.settings.text import distinguishing, for_tex, headline, printable, shared, shown

if TYPE_CHECKING:
    import xarray as xr

    from jblotto.plots.matrix import Matrix

_FIGURES = {"regret": "Regret", "switching_regret": "Switching regret", "mean_loss": "Loss a round"}
_DAGGER = r"$^\dagger$"
_FOOTNOTE = "Bounds the pseudo-regret only."


def _with_interval(values: Any) -> str:
    """Write the mean of some trials' values ± the longer side of its 95% interval."""
    if values is None:
        return "--"
    numbers, power = rounded_mean(np.asarray(values))
    # In math mode, TeX puts a space after a bare comma.
    text = r" \pm ".join(numbers).replace(",", "{,}")
    return f"$({text}) \\times 10^{{{power}}}$" if power else f"${text}$"


def _text(value: Any) -> str:
    return "--" if value is None else for_tex(shown(value))


def _bound(result: "xr.Dataset") -> str:
    if "pseudo_regret_bound" in result.attrs:
        return _text(float(result.attrs["pseudo_regret_bound"])) + _DAGGER
    return _text(float(result.attrs["bound"]) if "bound" in result.attrs else None)


def latex_table(results: "list[xr.Dataset]") -> bytes:
    """Return a booktabs table with a row for each result, and the settings that differ."""
    if not results:
        raise InputError("there is no finished trial to put in a table yet")
    settings = readable(list(map(settings_of, results)))
    keys = [key for key in distinguishing(settings) if key != "trials"] or ["learner"]
    names = [name for name in _FIGURES if any(name in result for result in results)]
    if all("regret" in result for result in results):
        names.remove("mean_loss")
    titles = ("opponent" if key == "adversary" else key.replace("_", " ") for key in keys)
    header = [
        *(title.capitalize() for title in titles),
        "Trials",
        *(_FIGURES[name] for name in names),
        "Bound",
    ]
    rows = [
        [
            *(_text(own.get(key)) for key in keys),
            _text(result.sizes["trial"]),
            *(_with_interval(result.get(name)) for name in names),
            _bound(result),
        ]
        for own, result in zip(settings, results, strict=True)
    ]
    footnote = rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize{_DAGGER}{_FOOTNOTE}}} \\"
    footnotes = [footnote] * any("pseudo_regret_bound" in result.attrs for result in results)
    return _tabular(headline(shared(settings)), len(keys), [header, *rows], footnotes)


def latex_grid(matrix: "Matrix") -> bytes:
    """Return a booktabs table with a matrix's rows and columns."""
    (down, across, what), (rows, columns) = matrix.axes, matrix.names
    header = [_text(f"{down} / {across}".capitalize()), *map(_text, columns)]
    body = [
        [_text(name), *(_with_interval(matrix.cells.get((row, at))) for at in range(len(columns)))]
        for row, name in enumerate(rows)
    ]
    return _tabular(f"{what}: {headline(shared(matrix.settings))}", 1, [header, *body], [])


def _tabular(about: str, left: int, rows: list[list[str]], footnotes: list[str]) -> bytes:
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        f"% {printable(about)}",
        r"% Each mean has the longer side of its 95% interval. This needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{'l' * left}{'r' * (len(rows[0]) - left)}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", *footnotes),
        r"\end{tabular}",
    ]
    return "\n".join([*lines, ""]).encode()
