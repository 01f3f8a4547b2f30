"""From a name with options to the record that it stands for."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from jblotto.errors import InputError, unknown
from jblotto.settings.learners import LEARNERS
from jblotto.settings.notation import looks_like_a_file, name_in, options_in, spell
from jblotto.settings.opponents import OPPONENTS
from jblotto.settings.records import GameRecord, LearnerRecord, OpponentRecord, Record

AnyRecord = TypeVar("AnyRecord", bound=Record)


@dataclass(frozen=True)
class Choice(Generic[AnyRecord]):
    """A record, with the checked options that were given or have defaults."""

    text: str  # As the user wrote it.
    record: AnyRecord
    options: dict[str, Any]
    inner: "tuple[Choice[Any], ...]" = ()  # The rules of `switching`, or the learner of `learner`.

    def with_inner(self) -> "Iterator[Choice[Any]]":
        """Yield this choice, and then those inside it."""
        yield self
        yield from self.inner


def _find(name: str, records: Mapping[str, AnyRecord]) -> AnyRecord | None:
    """Look a name up as it is spelt, and failing that in any case."""
    alike = (record for key, record in records.items() if key.lower() == name.lower())
    return records.get(name) or next(alike, None)


def _respelt(options: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """Let a key be written in any case and with hyphens, as a flag is."""
    spellings = {key.lower(): key for key in known}
    respelt: dict[str, Any] = {}
    for given, value in options.items():
        plain = given.lower().replace("-", "_")
        key = given if given in known else spellings.get(plain, plain)
        if key in respelt:
            raise InputError(f"{key} is given twice; drop one")
        respelt[key] = value
    return respelt


def _choose(kind: str, text: str, record: AnyRecord, given: Mapping[str, Any]) -> Choice[AnyRecord]:
    try:
        checked = record.options.checked("option", **_respelt(given, record.options.keywords()))
    except InputError as error:
        raise InputError(f"{kind} {record.name}: {error}") from None
    return Choice(text, record, checked.model_dump(exclude_none=True, by_alias=True))


@dataclass(frozen=True)
class Catalogue:
    """The names that a run may use: the built-in ones, and those of any plugins."""

    learners: Mapping[str, LearnerRecord] = field(default_factory=lambda: LEARNERS)
    opponents: Mapping[str, OpponentRecord] = field(default_factory=lambda: OPPONENTS)
    games: Mapping[str, GameRecord] = field(default_factory=dict)
    plugins: Mapping[str, str] = field(default_factory=dict)  # The SHA-256 of each plugin's file.

    def learner(
        self, text: str, rule: str | None = None, by_hand: Mapping[str, float] | None = None
    ) -> Choice[LearnerRecord]:
        """Read a learner. `rule` is its tuning, and `by_hand` any rates given beside it."""
        record = self._record("learner", name_in(text), self.learners)
        options = options_in("learner", text)
        for key in by_hand or ():
            if key not in record.options.keywords():
                raise InputError(
                    f"{record.name} has no {key} to set; drop it, or choose another learner"
                )
            if key in options:
                raise InputError(f"{key} is given twice; drop one")
        return _tuned(_choose("learner", text, record, {**options, **(by_hand or {})}), rule)

    def opponent(self, text: str) -> Choice[OpponentRecord]:
        """Read an opponent. 0-1-2 means that allocation, and any unknown name a file's rows."""
        if re.fullmatch(r"\d+(-\d+)+", text):
            return _choose("opponent", text, self.opponents["fixed"], {"allocation": text})
        record = _find(name_in(text), self.opponents)
        if record is None:
            return _choose("opponent", text, self.opponents["replay"], {"file": text})
        options = options_in("opponent", text)
        if record.learns:
            return self._learning_opponent(text, record, options)
        choice = _choose("opponent", text, record, options)
        if record.is_rule:
            return choice
        rules = tuple(map(self.opponent, choice.options.get("rules", ())))
        for rule in rules:
            if not rule.record.is_rule:
                raise InputError(f"{record.name} cannot have {rule.record.name} among its rules")
        return Choice(text, record, choice.options, rules)

    def game(self, text: str) -> Choice[GameRecord]:
        """Read a plugin's game."""
        record = self._record("game", name_in(text), self.games)
        return _choose("game", text, record, options_in("game", text))

    def unknown(self, kind: str, name: str, known: Mapping[str, Record]) -> InputError:
        """Return the error for an unknown name. One that looks like a class's needs a plugin."""
        error = unknown(kind, name, known)
        if self.plugins or (known and not name[:1].isupper()):
            return error
        return InputError(f"{error}. For a class of your own, name its file in `plugin`")

    def _record(self, kind: str, name: str, records: Mapping[str, AnyRecord]) -> AnyRecord:
        record = _find(name, records)
        if record is None:
            raise self.unknown(kind, name, records)
        return record

    def _learning_opponent(
        self, text: str, record: OpponentRecord, options: Mapping[str, str]
    ) -> Choice[OpponentRecord]:
        """Share the options out between the opponent and the learner that they name."""
        own_keys = record.options.keywords()
        own = {key: options[key] for key in options if key.lower().replace("-", "_") in own_keys}
        choice = _choose("opponent", text, record, own)
        learner_record = self._record("learner", choice.options["name"], self.learners)
        rest = {key: value for key, value in options.items() if key not in own}
        for key in _respelt(rest, learner_record.options.keywords()):
            if key not in learner_record.options.keywords():
                known = [*own_keys, *learner_record.options.keywords()]
                raise InputError(f"opponent {record.name}: {unknown('option', key, known)}")
        learner = _choose("the opponent's learner", text, learner_record, rest)
        options = {"exploration": learner_record.usual_exploration} | choice.options
        return Choice(text, record, options, (_tuned(learner, options.get("tuning")),))


def _tuned(choice: Choice[LearnerRecord], rule: str | None) -> Choice[LearnerRecord]:
    """Check that a learner is tuned either by a rule or wholly by hand."""
    rates = choice.record.rates
    by_hand = [rate for rate in rates if rate in choice.options]
    if by_hand and len(by_hand) < len(rates):
        raise InputError(
            f"{' and '.join(f'`{rate}`' for rate in rates)} go together; give both, or neither"
        )
    if by_hand and rule is not None:
        raise InputError(
            "tuning chooses `gamma` and `eta`, so it cannot go with them; drop one or the other"
        )
    return choice


def as_text(given: Any) -> Any:
    """Turn a table such as {name = "uniform", troops = 5} into its text. Leave all else alone."""
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    return _spell_table(given, nested=False) if isinstance(given, Mapping) else given


def _spell_table(table: Mapping[str, Any], *, nested: bool) -> str:
    options = dict(table)
    if "learner" in options:
        options.pop("name", None)
        name, options = "learner", {"name": options.pop("learner"), **options}
    elif "name" in options or "file" in options:
        name = str(options.pop("name", "replay"))
    else:
        raise InputError(f"the table {options} needs a name")
    return spell(name, options, _spell_item, nested=nested)


def _spell_item(item: Any) -> str:
    """Write one item of a list: an allocation, a rule of `switching`, or a plain value."""
    if isinstance(item, list | tuple):
        return "-".join(map(str, item))
    has_options_or_path = isinstance(item, str) and re.search("[:/]|[.][a-zA-Z]", item)
    if not (isinstance(item, Mapping) or has_options_or_path):
        return str(item)
    text = as_text(item)
    if _find(name_in(text), OPPONENTS) is None and not looks_like_a_file(text):
        # It may be a plugin's name, whose options are checked once the plugins are known.
        return spell(name_in(text), options_in("opponent", text), _spell_item, nested=True)
    choice = Catalogue().opponent(text)
    return spell(choice.record.name, choice.options, _spell_item, nested=True)
