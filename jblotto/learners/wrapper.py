"""The base of a learner who wraps another, and leaves to her whatever it does not change."""

from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

from jaxtyping import PRNGKeyArray, PyTree, Scalar

from jblotto.learners.base import Feedback, Learner
from jblotto.learners.weights import PerEdge, Play
from jblotto.tracing.authors import author_of, is_built_in, is_written_for

Kind = TypeVar("Kind")


class Wrapper(Learner):
    """Its plays and memos are those of its `learner`. It has an optional method only if she has."""

    learner: Any

    _states: ClassVar[tuple[str, ...]] = ()  # The fields of its state that hold one of hers.

    @property
    def feedback(self) -> str:  # type: ignore[override]
        """What she is told."""
        return str(self.learner.feedback)

    @property
    def in_lanes(self) -> bool:  # type: ignore[override]
        """Whether her state is quicker with the trials last."""
        return bool(self.learner.in_lanes)

    @abstractmethod
    def _acting(self, state: PyTree) -> tuple[Any, PyTree]:
        """Return the learner who draws the next play, and her state."""

    def _learning(self, state: PyTree) -> tuple[Any, PyTree]:
        """Return the learner who takes the next update, and her state."""
        return self._acting(state)

    def _reporting(self, state: PyTree) -> tuple[Any, PyTree]:
        """Return the learner who recommends and sums up, and her state."""
        return self._learning(state)

    def _ask(self, method: str, state: PyTree, *arguments: Any) -> Any:
        learner, own = self._acting(state)
        return getattr(learner, method)(own, *arguments)

    def observe(self, state: Any, context: PyTree) -> PyTree:
        """Show a context to each of her states that this holds."""
        learner, _ = self._learning(state)
        seen = {name: learner.observe(getattr(state, name), context) for name in self._states}
        return state._replace(**seen)

    def act(self, state: PyTree, key: PRNGKeyArray) -> tuple[Play, PyTree]:
        """Return her play and her memo."""
        return self._ask("act", state, key)

    def recommend(self, state: PyTree) -> Play:
        """Return the play that looks best to her."""
        learner, own = self._reporting(state)
        return learner.recommend(own)

    def summary(self, state: PyTree) -> Any:
        """Return the figures that she adds to a result."""
        learner, own = self._reporting(state)
        return learner.summary(own)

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


def has_method(learner: Any, name: str, *, for_her_act: bool = False) -> bool:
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


def unwrapped(learner: Any) -> Any:
    """Return the learner inside all of jblotto's wrappers, who holds the rates and the design."""
    return unwrapped(learner.learner) if isinstance(learner, Wrapper) else learner


def name_of(learner: Any) -> str:
    """Return the name by which a message calls a learner: that of her own class."""
    return type(unwrapped(learner)).__name__


def wrapper_in(learner: Any, kind: type[Kind]) -> Kind | None:
    """Return a learner's wrapper of some kind, if she has one."""
    if isinstance(learner, kind):
        return learner
    return wrapper_in(learner.learner, kind) if isinstance(learner, Wrapper) else None
