"""A tuned learner as versioned JSON, and the settings that such a file stands for."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from jblotto.errors import DamagedError, InputError
from jblotto.files.disk import PathLike, located
from jblotto.files.stored import read_versioned_json, require_output, stamp, validated, write_json
from jblotto.settings.model import Positive, Probability

TUNING_VERSION = 1


class _TuningRecord(BaseModel):
    """The schema of a tuning's file. Its design is checked when that is read."""

    learner: str
    gamma: Probability | None = None
    eta: Positive | None = None
    design: dict[str, Any] | None = None


def require_savable(path: PathLike) -> None:
    """Refuse a file that could not be written, or that the setting `learner` could not name."""
    if not _names_a_file(path):
        raise InputError(f"cannot write {path}: the name of a tuning's file must end in .json")
    require_output(path, "tuning")


def _names_a_file(learner: Any) -> bool:
    text = str(learner) if isinstance(learner, str | os.PathLike) else ""
    # A learner may have a file among its options.
    return text.lower().endswith(".json") and not re.match(r"[\w-]+:\s*[\w-]+\s*=", text)


def save_tuning(
    path: PathLike, learner: str, figures: dict[str, Any], design: dict[str, Any] | None
) -> None:
    """Write a learner's name with its rates and regrets, and the record of its design, if any."""
    write_json(
        path, stamp("tuning", TUNING_VERSION) | {"learner": learner, **figures, "design": design}
    )


def with_saved_tuning(settings: Mapping[str, Any], base: Path = Path()) -> Mapping[str, Any]:
    """If `learner` names a file that `tune` saved, return the settings that it stands for."""
    name: Any = settings.get("learner")
    if not _names_a_file(name):
        return settings
    content = read_versioned_json(located(base, name), "tuning", TUNING_VERSION)
    record: _TuningRecord = validated(name, _TuningRecord, content)
    if not (rates := record.model_dump(include={"gamma", "eta"}, exclude_none=True)):
        raise DamagedError(f"{name} is damaged: it has neither gamma nor eta")
    for key in ("gamma", "eta", "tuning", "exploration"):
        if settings.get(key) is not None:
            raise InputError(f"{key} cannot go with {name}, which holds the learner's own; drop it")
    exploration = {"exploration": str(name)} if record.design else {}
    return {**settings, "learner": record.learner, **rates, **exploration}
