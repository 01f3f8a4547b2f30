"""A tuned learner as versioned JSON, and the settings that such a file stands for."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from jblotto.errors import DamagedError, InputError
from jblotto.files.disk import PathLike, located
from jblotto.files.outputs import EDITED_CODE, FINISHED_ONLY, Output, other_settings
from jblotto.files.stored import json_bytes, read_versioned_json, stamp, validated
from jblotto.settings.model import Positive, Probability

TUNING_VERSION = 1


class _TuningRecord(BaseModel):
    """The schema of a tuning's file. Its design is checked when that is read."""

    learner: str
    gamma: Probability | None = None
    eta: Positive | None = None
    design: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    trials: int = 0
    traces: list[str | None] = []


def _read_tuning(path: PathLike, name: PathLike) -> _TuningRecord:
    content = read_versioned_json(path, "tuning", TUNING_VERSION)
    record: _TuningRecord = validated(name, _TuningRecord, content)
    if record.gamma is None and record.eta is None:
        raise DamagedError(f"{name} is damaged: it has neither gamma nor eta")
    return record


def _names_a_file(learner: Any) -> bool:
    text = str(learner) if isinstance(learner, str | os.PathLike) else ""
    # A learner may have a file among its options.
    return text.lower().endswith(".json") and not re.match(r"[\w-]+:\s*[\w-]+\s*=", text)


class TuningOutput(Output):
    """A tuning's file. It replaces one that had the same settings and code, and no more trials."""

    kind = "tuning"

    def __init__(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        traces: Sequence[str | None] = (),
        *,
        overwrite: bool,
    ) -> None:
        if not _names_a_file(path):  # The setting `learner` could not name it.
            raise InputError(f"cannot write {path}: the name of a tuning's file must end in .json")
        self._settings = json.loads(json.dumps(settings))
        self._trials, self._traces, self._interrupted = self._settings.pop("trials"), traces, False
        super().__init__(path, overwrite=overwrite)

    def _objection(self) -> str | None:
        stored = _read_tuning(self.path, self.path)
        if stored.settings is None:
            return "it does not record its settings, which may differ"
        if reason := other_settings(stored.settings, self._settings):
            return reason
        if self._traces and stored.traces != list(self._traces):
            return EDITED_CODE
        if stored.trials > self._trials:
            return f"it was made with more trials ({stored.trials:,}, not {self._trials:,})"
        return FINISHED_ONLY if self._interrupted else None

    def save(self, learner: str, figures: dict[str, Any], design: dict[str, Any] | None) -> None:
        """Write a learner's name with its rates and regrets, and the record of any design."""
        self._interrupted = figures["interrupted"]
        record = stamp("tuning", TUNING_VERSION) | {"learner": learner, **figures}
        record |= {"trials": self._trials, "settings": self._settings, "traces": self._traces}
        self._write(json_bytes(record | {"design": design}))


def with_saved_tuning(settings: Mapping[str, Any], base: Path = Path()) -> Mapping[str, Any]:
    """If `learner` names a file that `tune` saved, return the settings that it stands for."""
    name: Any = settings.get("learner")
    if not _names_a_file(name):
        return settings
    record = _read_tuning(located(base, name), name)
    rates = record.model_dump(include={"gamma", "eta"}, exclude_none=True)
    for key in ("gamma", "eta", "tuning", "exploration"):
        if settings.get(key) is not None:
            raise InputError(f"{key} cannot go with {name}, which holds the learner's own; drop it")
    exploration = {"exploration": str(name)} if record.design else {}
    return {**settings, "learner": record.learner, **rates, **exploration}
