"""The record of each built-in learner. A new one takes its module and one record here."""

from typing import Annotated

from pydantic import Field

from jblotto.settings.model import TUNINGS, Count, Model, Positive, Probability, Real
from jblotto.settings.records import LearnerRecord


class _LearningRate(Model):
    eta: Positive | None = None


class _BothRates(_LearningRate):
    gamma: Probability | None = None


class _CentrableRates(_BothRates):
    centred_on: Annotated[Real, Field(ge=0, le=1)] | None = None


class _AdaptiveOptions(Model):
    optimism: Annotated[Real, Field(ge=0)] | None = None


class _ThompsonOptions(Model):
    discount: Probability | None = None
    spread: Positive | None = None


class _FtrlOptions(Model):
    tsallis: Annotated[Real, Field(ge=1e-6, le=1e6)] | None = None
    barrier: Annotated[Real, Field(gt=0.5, le=1e6)] | None = None


class _LinUcbOptions(Model):
    alpha: Annotated[Real, Field(ge=0, le=1e6)] | None = None
    ridge: Annotated[Real, Field(ge=1e-6)] | None = None
    search: bool | None = None


class _FtplOptions(_LearningRate):
    resamples: Annotated[Count, Field(le=1_000_000)] | None = None


class _Exp3OeOptions(_LearningRate):
    beta: Annotated[Real, Field(ge=0)] | None = None


_RECORDS = (
    LearnerRecord(
        name="edge",
        summary="The paper's algorithm, computed exactly with no matrix.",
        options=_CentrableRates,
        explores=True,
        tunings=TUNINGS,
        bound="additive games",
        bounds_batches=True,
        live="updates",
    ),
    LearnerRecord(
        name="edge-dense",
        summary="The paper's algorithm as printed, with dense matrices.",
        options=_CentrableRates,
        explores=True,
        tunings=TUNINGS,
        needs_float64=True,
        bound="additive games",
        live="updates",
        size_check="jblotto.learners.edge_dense:require_few_edges",
    ),
    LearnerRecord(
        name="comband",
        summary="The same distribution as edge, kept as a list of every path.",
        options=_CentrableRates,
        explores=True,
        tunings=TUNINGS,
        needs_float64=True,
        bound="additive games",
        live="updates",
        size_check="jblotto.learners.comband:require_few_paths",
    ),
    LearnerRecord(
        name="flow",
        summary="A bound like edge's, with no linear system to solve.",
        options=_CentrableRates,
        explores=True,
        tunings=TUNINGS,
        bound="additive games",
        bounds_batches=True,
        live="updates",
    ),
    LearnerRecord(
        name="flow-p",
        summary="Flow with bounds on the mean and the tail, against any opponent.",
        options=_BothRates,
        explores=True,
        usual_exploration="flow-optimal",
        tunings=("centred",),
        bound="additive games",
        bounds_any_opponent=True,
    ),
    LearnerRecord(
        name="pooled",
        summary="Edge with one estimate for each battlefield and number of troops.",
        options=_CentrableRates,
        explores=True,
        usual_exploration="pooled",
        tunings=("leverage", "centred", "anytime"),
        bound="additive games",
        bounds_batches=True,
    ),
    LearnerRecord(
        name="ftrl",
        summary="The regularised leader over flows, with a bound at every horizon.",
        options=_FtrlOptions,
        needs_float64=True,
        bound="additive games",
    ),
    LearnerRecord(
        name="combexp",
        summary="Mirror descent with the entropy, projected on the flows.",
        options=_BothRates,
        explores=True,
        tunings=("leverage", "paper"),
        needs_float64=True,
    ),
    LearnerRecord(
        name="exp3",
        summary="Exponential weights with each path as an arm of its own.",
        options=_LearningRate,
        bound="additive games",
        size_check="jblotto.learners.exp3:require_few_paths",
    ),
    LearnerRecord(
        name="adaptive",
        summary="Flow with rates that tune themselves, and no bound.",
        options=_AdaptiveOptions,
        explores=True,
        live="updates",
    ),
    LearnerRecord(
        name="thompson",
        summary="Thompson sampling, for an opponent who does not change.",
        options=_ThompsonOptions,
        live="posterior",
    ),
    LearnerRecord(
        name="linucb",
        summary="Optimism under a linear model, for an opponent who does not change.",
        options=_LinUcbOptions,
        needs_float64=True,
    ),
    LearnerRecord(
        name="ftpl",
        summary="The perturbed leader, which sees the loss of each edge used.",
        options=_FtplOptions,
        feedback="semi-bandit",
        bound="built-in games",
    ),
    LearnerRecord(
        name="semi-bandit",
        summary="Exponential weights that see the loss of each edge used.",
        options=_LearningRate,
        feedback="semi-bandit",
        bound="built-in games",
    ),
    LearnerRecord(
        name="semi-thompson",
        summary="Thompson sampling from the loss of each edge used, in a steady game.",
        options=Model,
        feedback="semi-bandit",
    ),
    LearnerRecord(
        name="exp3-oe",
        summary="Exponential weights that see what each win and defeat reveals.",
        options=_Exp3OeOptions,
        feedback="side-observations",
        bound="built-in games",
        size_check="jblotto.learners.exp3_oe:require_blotto",
    ),
    LearnerRecord(
        name="hedge",
        summary="Exponential weights that see the loss of every edge.",
        options=_LearningRate,
        feedback="full",
        bound="additive games",
        bounds_any_opponent=True,
    ),
)
LEARNERS = {record.name: record for record in _RECORDS}
