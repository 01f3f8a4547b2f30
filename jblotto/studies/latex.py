"""Results as a LaTeX table, for a paper."""

import math
from typing import TYPE_CHECKING, Any

from jblotto.errors import InputError
from jblotto.results.datasets import settings_of
from jblotto.results.intervals import interval95
from jblotto.results.labels import readable
from jblotto.settings.text import distinguishing, for_tex, headline, printable, shared, shown

if TYPE_CHECKING:
    import xarray as xr

_FIGURES = {"regret": "Regret", "switching_regret": "Switching regret", "mean_loss": "Loss a round"}
_DAGGER = r"$^\dagger$"
_FOOTNOTE = "Bounds the pseudo-regret only."


def _with_interval(result: "xr.Dataset", name: str) -> str:
    """Write a mean ± the longer side of its 95% interval, to the second digit of that side."""
    if name not in result:
        return "--"
    values = result[name].to_numpy()
    mean = float(values.mean())
    margin = max(abs(end - mean) for end in interval95(values) or [mean])
    size = max(abs(mean), margin) or 1
    power = 0 if 1e-4 <= size < 1e9 else math.floor(math.log10(size))
    precision = margin if margin > 1e-6 * size else size / 100
    digits = max(0, 1 + power - math.floor(math.log10(precision)))
    numbers = [mean, margin] if len(values) > 1 else [mean]
    text = r" \pm ".join(f"{each / 10.0**power:,.{digits}f}" for each in numbers)
    text = text.replace(",", "{,}")  # In math mode, TeX puts a space after a bare comma.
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
            *(_with_interval(result, name) for name in names),
            _bound(result),
        ]
        for own, result in zip(settings, results, strict=True)
    ]
    head, *body = (" & ".join(row) + r" \\" for row in (header, *rows))
    footnote = rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize{_DAGGER}{_FOOTNOTE}}} \\"
    footnotes = [footnote] * any("pseudo_regret_bound" in result.attrs for result in results)
    lines = [
        f"% {printable(headline(shared(settings)))}",
        r"% Each mean has the longer side of its 95% interval. This needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{'l' * len(keys)}{'r' * (len(header) - len(keys))}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", *footnotes),
        r"\end{tabular}",
    ]
    return "\n".join([*lines, ""]).encode()
