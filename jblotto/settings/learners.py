"""The record of each built-in learner. A new one takes its module and one record here."""

from typing import Annotated

from pydantic import Field

from jblotto.settings.model import Model, Positive, Probability, Real
from jblotto.settings.records import LearnerRecord


class _LearningRate(Model):
    eta: Positive | None = None


class _BothRates(_LearningRate):
    gamma: Probability | None = None


class _AdaptiveOptions(Model):
    optimism: Annotated[Real, Field(ge=0)] | None = None


class _ThompsonOptions(Model):
    discount: Probability | None = None
    spread: Positive | None = None


_RECORDS = (
    LearnerRecord(
        name="edge",
        summary="The paper's algorithm, computed exactly with no matrix.",
        options=_BothRates,
        builder="jblotto.learners.edge:build",
        explores=True,
        rates=("gamma", "eta"),
        bound="additive games",
        live="updates",
    ),
    LearnerRecord(
        name="edge-dense",
        summary="The paper's algorithm as printed, with dense matrices.",
        options=_BothRates,
        builder="jblotto.learners.edge_dense:build",
        explores=True,
        rates=("gamma", "eta"),
        needs_float64=True,
        bound="additive games",
        live="updates",
        size_check="jblotto.learners.edge_dense:require_few_edges",
    ),
    LearnerRecord(
        name="comband",
        summary="The same distribution as edge, kept as a list of every path.",
        options=_BothRates,
        builder="jblotto.learners.comband:build",
        explores=True,
        rates=("gamma", "eta"),
        needs_float64=True,
        bound="additive games",
        live="updates",
        size_check="jblotto.learners.comband:require_few_paths",
    ),
    LearnerRecord(
        name="flow",
        summary="A bound like edge's, with no linear system to solve.",
        options=_BothRates,
        builder="jblotto.learners.flow:build",
        explores=True,
        rates=("gamma", "eta"),
        bound="additive games",
        live="updates",
    ),
    LearnerRecord(
        name="adaptive",
        summary="Flow with rates that tune themselves, and no bound.",
        options=_AdaptiveOptions,
        builder="jblotto.learners.adaptive:build",
        explores=True,
        live="updates",
    ),
    LearnerRecord(
        name="thompson",
        summary="Thompson sampling, for an opponent who does not change.",
        options=_ThompsonOptions,
        builder="jblotto.learners.thompson:build",
        live="posterior",
    ),
    LearnerRecord(
        name="semi-bandit",
        summary="Exponential weights that see the loss of each edge used.",
        options=_LearningRate,
        builder="jblotto.learners.full_information:build_semi_bandit",
        feedback="semi-bandit",
        rates=("eta",),
        bound="built-in games",
    ),
    LearnerRecord(
        name="hedge",
        summary="Exponential weights that see the loss of every edge.",
        options=_LearningRate,
        builder="jblotto.learners.full_information:build_hedge",
        feedback="full",
        rates=("eta",),
        bound="additive games",
    ),
)
LEARNERS = {record.name: record for record in _RECORDS}
