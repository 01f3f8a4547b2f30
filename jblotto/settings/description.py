"""A run's settings with every name looked up, and the form in which a result records them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jblotto.errors import InputError
from jblotto.settings.choices import Catalogue, Choice
from jblotto.settings.naming import without_names
from jblotto.settings.records import LearnerRecord
from jblotto.settings.run import OBJECT_SETTINGS, RATES, RULE_SETTINGS, Settings, is_object
from jblotto.settings.text import OBJECT_PREFIX

SCHEDULE = "schedule"  # What a result calls a rate that is a function.

# The settings from which the built-in games make their losses.
_LOSS_SETTINGS = ("adversary", "values", "losses", *RULE_SETTINGS)


@dataclass(frozen=True, eq=False)
class RunDescription:
    """A run before anything is read or built. Each player is a `Choice`, or the user's object."""

    settings: Settings
    catalogue: Catalogue
    learner: Any
    opponents: tuple[Any, ...]  # Empty if the game takes none.
    game: Any  # None for the Blotto rules, or for a graph's table of losses.
    names: Mapping[tuple[str, int], str]  # From `named`, under a setting and a place in its list.

    def choices(self) -> Iterator[Choice[Any]]:
        """Yield every name that the run uses, those inside an opponent's options included."""
        for player in (self.learner, *self.opponents, self.game):
            if isinstance(player, Choice):
                yield from player.with_inner()

    @property
    def uses_exploration(self) -> bool:
        """Whether the learner is built from the `exploration` setting."""
        return isinstance(self.learner, Choice) and self.learner.record.explores

    @cached_property
    def objects(self) -> dict[str, tuple[str, Any, str | None]]:
        """Each object among the settings, with its setting and any name, under the label for it."""
        objects: dict[str, tuple[str, Any, str | None]] = {}
        for key in OBJECT_SETTINGS:
            value = getattr(self.settings, key)
            if key == "graph" and self.settings.is_blotto:
                continue  # The troops, the battlefields and the limits say all there is to it.
            for place, each in enumerate((value or ()) if key == "adversary" else [value]):
                if is_object(each):
                    name = self.names.get((key, place))
                    kind = SCHEDULE if key in RATES else type(each).__name__
                    label = f"{OBJECT_PREFIX}{name or kind}"
                    if label in objects:
                        label += f"#{len(objects) + 1}"
                    objects[label] = key, each, name
        return objects

    def as_given(self) -> dict[str, Any]:
        """Return the settings as JSON values, with defaults filled in and objects labelled."""
        settings = self.settings
        record = dict.fromkeys(Settings.model_fields)
        record |= settings.model_dump(mode="json", exclude={*OBJECT_SETTINGS, "probes"})
        record["probes"] = settings.probes and list(settings.probes)
        labels = iter(self.objects)  # They are in the order of OBJECT_SETTINGS.
        for key in OBJECT_SETTINGS:
            value = getattr(settings, key)
            if key == "adversary":
                texts = [
                    each.text if isinstance(each, Choice) else next(labels)
                    for each in self.opponents
                ]
                record[key] = texts or None
            elif key != "graph" or not settings.is_blotto:
                record[key] = next(labels) if is_object(value) else value
        if settings.is_blotto:
            record |= settings.budget.model_dump(mode="json")
        if self._is_tuned_by_a_rule:
            record["tuning"] = settings.tuning or self.learner.record.tunings[0]
        for key in ("adversary", "least", "most"):
            if isinstance(items := record[key], list) and len(items) == 1:
                record[key] = items[0]
        return record

    def recorded(self) -> dict[str, Any]:
        """Return `as_given`, with the exploration and the tuning that the learner really gets."""
        record = self.as_given()
        if not self.uses_exploration:
            record["exploration"] = None
        if not self._is_tuned_by_a_rule:
            record["tuning"] = None
        return record

    @property
    def own_design(self) -> str | None:
        """The name of the design that the learner makes for herself in this game, if any."""
        is_named = isinstance(self.learner, Choice)
        return self.learner.record.own_design if is_named and self.settings.is_blotto else None

    @property
    def _is_tuned_by_a_rule(self) -> bool:
        return (
            isinstance(self.learner, Choice)
            and "gamma" in self.learner.record.rates
            and "gamma" not in self.learner.options
        )


def describe_run(given: Mapping[str, Any], catalogue: Catalogue | None = None) -> RunDescription:
    """Check a run's settings, and look up each name among them. No file is touched."""
    given, names = without_names(given)
    settings, catalogue = Settings.checked(**given), catalogue or Catalogue()
    game = catalogue.game(settings.game) if isinstance(settings.game, str) else settings.game
    opponents = tuple(
        catalogue.opponent(each) if isinstance(each, str) else each
        for each in _opponents_of(settings, game)
    )
    learner = _learner_of(settings, catalogue)
    if settings.exploration is None:
        settings = settings.model_copy(update={"exploration": usual_exploration(learner)})
    if isinstance(learner, Choice) and not settings.is_blotto:
        named = settings.exploration  # Only a Blotto graph has a design for pooled losses.
        if isinstance(named, str) and named == learner.record.own_design:
            settings = settings.model_copy(update={"exploration": "g-optimal"})
    run = RunDescription(settings, catalogue, learner, opponents, game, names)
    for choice in run.choices():
        name = choice.record.name
        if settings.dtype == "float32" and getattr(choice.record, "needs_float64", False):
            raise float32_error(name)
        if settings.values is not None and getattr(choice.record, "sets_values", False):
            raise values_error(name)
    return run


def usual_exploration(learner: Any) -> str:
    """Return what a run's description holds if the learner is left to her default exploration."""
    return (learner.record if isinstance(learner, Choice) else LearnerRecord).usual_exploration


def float32_error(learner: str) -> InputError:
    """Return the error for a learner that needs float64."""
    return InputError(f"{learner} is not accurate in float32; use `dtype='float64'`")


def values_error(opponent: str) -> InputError:
    """Return the error for values that an opponent would override."""
    return InputError(
        f"{opponent} sets the values itself; drop `values`, or choose another opponent"
    )


def _learner_of(settings: Settings, catalogue: Catalogue) -> Any:
    by_hand = {name: rate for name in RATES if (rate := getattr(settings, name)) is not None}
    by_hand |= dict.fromkeys(settings.schedules, 0.5)  # Any number can hold a schedule's place.
    if not is_object(settings.learner):
        return catalogue.learner(settings.learner, settings.tuning, by_hand)
    if by_hand or settings.tuning:
        raise InputError(
            "a learner given as an object has its own tuning; drop `gamma`, `eta` and `tuning`"
        )
    return settings.learner


def _opponents_of(settings: Settings, game: Any) -> tuple[Any, ...]:
    """Return the opponents that the game takes, and refuse settings that it would ignore."""
    if game is None:
        if not settings.is_blotto and settings.losses is None:
            raise InputError(
                "a run on a graph needs `losses`, a table with a column for each edge, or a `game`"
            )
        taken: tuple[str, ...] = _LOSS_SETTINGS
    else:
        taken = game.record.settings if isinstance(game, Choice) else ()
    for key in _LOSS_SETTINGS:
        if key not in taken and getattr(settings, key) is not None:
            raise InputError(
                f"{key} cannot go with this `game`, which makes its own losses; drop one"
            )
    if "adversary" not in taken or not settings.is_blotto:
        return ()
    return settings.adversary or ("uniform",)
