"""The learners, each written for one trial, and the base class of a user's own."""

from jblotto.learners.adaptive import Adaptive
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.comband import ComBand
from jblotto.learners.edge import Edge
from jblotto.learners.edge_dense import EdgeDense
from jblotto.learners.flow import Flow
from jblotto.learners.full_information import Hedge, SemiBandit
from jblotto.learners.thompson import Thompson
from jblotto.pytrees import Info

__all__ = [
    "Adaptive",
    "ComBand",
    "Edge",
    "EdgeDense",
    "Feedback",
    "Flow",
    "Hedge",
    "Info",
    "Learner",
    "SemiBandit",
    "Thompson",
]
