"""The base of a learner who wraps another, and leaves to her whatever it does not change."""

from abc import abstractmethod
from typing import Any

from jaxtyping import PyTree, Scalar

from jblotto.learners.base import Feedback, Learner
from jblotto.learners.weights import PerEdge, Play
from jblotto.tracing.authors import author_of, is_built_in, is_written_for


class Wrapper(Learner):
    """Its plays and memos are those of its `learner`. It has an optional method only if she has."""

    learner: Any

    @abstractmethod
    def _acting(self, state: PyTree) -> tuple[Any, PyTree]:
        """Return the learner who draws the next play, and her state."""

    def _ask(self, method: str, state: PyTree, *arguments: Any) -> Any:
        learner, own = self._acting(state)
        return getattr(learner, method)(own, *arguments)

    def recommend(self, state: PyTree) -> Play:
        """Return the play that looks best to her."""
        return self._ask("recommend", state)

    def log_probability(self, state: PyTree, memo: PyTree, play: Play) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return self._ask("log_probability", state, memo, play)

    def edge_marginals(self, state: PyTree, memo: PyTree) -> PerEdge:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self._ask("edge_marginals", state, memo)

    def log_weights(self, state: PyTree) -> PerEdge:
        """Return the (E,) log-weights of ν, the distribution that she has learnt."""
        return self._ask("log_weights", state)

    def estimate(self, state: PyTree, memo: PyTree, feedback: Feedback) -> PerEdge:
        """Return her (E,) estimate of the round's losses."""
        return self._ask("estimate", state, memo, feedback)

    def _drawn_from(self, state: PyTree, memo: PyTree) -> Any:
        return self._ask("_drawn_from", state, memo)


def has_method(learner: Learner, name: str, *, for_her_act: bool = False) -> bool:
    """Return whether a learner has an optional method, and perhaps one that describes her `act`.

    It does not describe an `act` that a user's subclass has written after it.
    """
    if author_of(learner, name) is Wrapper:
        assert isinstance(learner, Wrapper)
        if not has_method(learner.learner, name, for_her_act=for_her_act):
            return False
    if for_her_act and not is_built_in(learner, "act"):
        return is_written_for(learner, name, "act")
    return author_of(learner, name) is not object


def unwrapped(learner: Learner) -> Any:
    """Return the learner inside all of jblotto's wrappers, who holds the rates and the design."""
    return unwrapped(learner.learner) if isinstance(learner, Wrapper) else learner
