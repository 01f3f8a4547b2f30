"""The exact equilibrium of a Blotto game, from its keywords."""

from collections.abc import Iterable
from typing import Literal

from jaxtyping import ArrayLike, Real

from jblotto.api.games import battlefield_values
from jblotto.api.inputs import graph_of
from jblotto.api.opponents import opponents_graph, rules_of
from jblotto.equilibria.duel import Side
from jblotto.equilibria.record import Equilibrium, solve
from jblotto.files.disk import PathLike, with_outputs
from jblotto.files.equilibria import EquilibriumOutput
from jblotto.files.marks import FigureOutput
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.model import listed
from jblotto.settings.run import EquilibriumSettings
from jblotto.tracing.forking import uses_jax


@with_checked_keywords
@uses_jax
def equilibrium(
    *,
    troops: int,
    opponent_troops: int | None = None,
    battlefields: int | None = None,
    names: Iterable[str] | None = None,
    values: Iterable[float] | Real[ArrayLike, " battlefields"] | None = None,
    lot_size: int | None = None,
    opponent_lot_size: int | None = None,
    least: int | Iterable[int] | None = None,
    most: int | Iterable[int] | None = None,
    contest: Literal["auction", "lottery"] | None = None,
    head_start: float | Iterable[float] | None = None,
    payoff: Literal["sum", "majority"] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
) -> Equilibrium:
    """Return the value of a two-player Blotto game, and both players' minimax strategies.

    The game is zero-sum, so the two strategies are a Nash equilibrium. Under a payoff that is a
    sum, they come from one linear programme over flows, on up to 200,000 edges. Under majority
    rule, they come from the matrix game, on up to 5,000 plays a side, or 2,000 on three
    battlefields.

    Args:
        troops: The learner's budget.
        opponent_troops: The opponent's budget. By default it is the learner's.
        battlefields: The number of battlefields.
        names: The battlefields' names, which can stand in for their number.
        values: The (battlefields,) positive values, which can too. By default they are equal.
        lot_size: The number of troops that the learner moves together. The default is 1.
        opponent_lot_size: The opponent's. By default it is hers, if that divides its budget.
        least: The fewest troops that she may put on a battlefield. The opponent has no limits.
        most: The most troops that she may put on a battlefield.
        contest: "auction", where the most troops win, or "lottery", where troops win their share.
        head_start: Troops added to hers, or if negative to the opponent's: one number, or one each.
        payoff: "sum" for the share of the value lost, or "majority" for the match.
        seed: The seed of `values="random"`.
        out: A JSON file to save it in.
        plot: A file to draw both strategies in: PNG, SVG, PDF or PGF.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings.

    Returns:
        A record with the `value`, which is the learner's minimax loss, and the `exploitability`.
        Its `strategy` and `opponent_strategy` each have (K, battlefields) `allocations`, their
        `probabilities`, the `marginals` of each battlefield, and `sample(key, shape)`.

    References:
        Behnezhad and others (2017), "Faster and simpler algorithm for optimal strategies of Blotto
        game".

    >>> print(f"{equilibrium(troops=3, opponent_troops=4, battlefields=6).value:.6f}")  # 7/12
    0.583333
    """
    # Count the battlefields by their values, if nothing else gives their number.
    if battlefields is None and names is None and (each := listed(values)) != ["random"]:
        values, battlefields = each, len(each) if isinstance(each, list) else None
    keywords = {
        key: value for key, value in locals().items() if key in EquilibriumSettings.model_fields
    }
    settings = EquilibriumSettings.checked(**keywords)
    graph = graph_of(settings.budget)
    theirs = opponents_graph(graph, settings.opponent_troops, settings.opponent_lot_size)
    worth = battlefield_values(settings.values, graph.battlefields, settings.seed)
    game = Side(graph, worth, rules_of(settings)), theirs, settings.names
    with with_outputs(out, plot):
        output = None if out is None else EquilibriumOutput(out, *game, overwrite=overwrite)
        figure = None if plot is None else FigureOutput(plot, overwrite=overwrite)
    found = solve(*game)
    if output:
        output.save(found)
    if figure:
        from jblotto.plots import saving, strategies  # Matplotlib is slow to import.

        saving.save_into(strategies(found), figure)
    return found
