"""The record of each built-in opponent."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from jblotto.settings.model import Count, Model, Real, Troops, TuningRule
from jblotto.settings.notation import split_outside_brackets
from jblotto.settings.records import OpponentRecord

_Slashed = BeforeValidator(
    lambda value: split_outside_brackets(value, "/") if isinstance(value, str) else value
)


class _OwnBudget(Model):
    troops: Troops | None = None


class _ExtremeStrongOptions(Model):
    prize: Count | None = None
    epsilon: Annotated[Real, Field(gt=0, lt=1)] | None = None
    troops: Troops | None = None


class _FixedOptions(Model):
    allocation: Annotated[
        tuple[Troops, ...], BeforeValidator(lambda text: re.split(r"(?<=\d)\s*[-/]", text))
    ]


class _ReplayOptions(Model):
    file: str
    order: Literal["random", "file"] = "random"
    weights: str | None = None


class _SwitchingOptions(Model):
    rules: Annotated[tuple[str, ...], _Slashed, Field(min_length=2)] | None = None
    at: Annotated[tuple[str, ...], _Slashed] | None = None


class _OwnBudgetInLots(_OwnBudget):
    lot_size: Count | None = None


class _BestResponseOptions(_OwnBudgetInLots):
    memory: Annotated[Real, Field(ge=1)] = 100.0


class _EquilibriumOptions(_OwnBudgetInLots):
    file: str | None = None


class _LearnerOptions(_OwnBudgetInLots):
    name: str = "edge"
    exploration: str | None = None
    tuning: TuningRule | None = None


_RECORDS = (
    OpponentRecord(
        name="uniform",
        summary="Sends each troop to a random battlefield.",
        options=_OwnBudget,
    ),
    OpponentRecord(
        name="battlefield-wise",
        summary="Sends each troop to a battlefield drawn by its value.",
        options=_OwnBudget,
    ),
    OpponentRecord(
        name="random-share",
        summary="Gives each battlefield a random share of what is left.",
        options=_OwnBudget,
    ),
    OpponentRecord(
        name="extreme-strong",
        summary="The paper's hard case, which one allocation alone can beat.",
        options=_ExtremeStrongOptions,
        sets_values=True,
    ),
    OpponentRecord(
        name="fixed",
        summary="Repeats one allocation, such as 0-1-2.",
        options=_FixedOptions,
    ),
    OpponentRecord(
        name="replay",
        summary="Plays the rows of a file. The file's name is short for it.",
        options=_ReplayOptions,
    ),
    OpponentRecord(
        name="switching",
        summary="Moves from one rule to the next at set rounds.",
        options=_SwitchingOptions,
        is_rule=False,
    ),
    OpponentRecord(
        name="best-response",
        summary="Plays the best reply to the others' recent play.",
        options=_BestResponseOptions,
    ),
    OpponentRecord(
        name="equilibrium",
        summary="Plays its minimax strategy, which no learner can exploit.",
        options=_EquilibriumOptions,
    ),
    OpponentRecord(
        name="learner",
        summary="Any learner, with a budget of its own.",
        options=_LearnerOptions,
        is_rule=False,
        learns=True,
    ),
)
OPPONENTS = {record.name: record for record in _RECORDS}
