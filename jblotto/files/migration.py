"""Bring what an earlier release recorded of a run into today's form, as its file is loaded.

Only attributes change. A stored variable is loaded as it is, and the file is left alone.
"""

import json
import re
from typing import Any

from jblotto.results.metadata import PSEUDO_REGRET, REGRET
from jblotto.settings.learners import LEARNERS
from jblotto.settings.notation import name_in
from jblotto.settings.records import LearnerRecord
from jblotto.settings.run import Settings
from jblotto.settings.text import OBJECT_PREFIX

# Up to these, a result did not say what its bound limits, and `pooled`'s design had no name.
_EARLY_RELEASES = {"0.1.0", "0.2.0"}
_RELEASES = {*_EARLY_RELEASES, "0.3.0"}
_PLAYING_MARGINALS = ("flow", "flowp", "combexp", "adaptive")


def current_settings(stored: dict[str, Any], *, is_early: bool = True) -> dict[str, Any]:
    """Return an earlier release's settings, which may lack later ones or claim unused ones."""
    settings = dict.fromkeys(Settings.model_fields) | {"update_every": 1} | stored
    if (record := _built_in_learner(settings)) is None:
        return settings
    if (
        is_early
        and record.own_design
        and settings["troops"]
        and settings["exploration"] == "g-optimal"
    ):
        settings["exploration"] = record.own_design
    is_lacked = {"exploration": not record.explores, "tuning": "gamma" not in record.rates}
    return settings | {key: None for key in is_lacked if is_lacked[key]}


def current_attributes(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a result's attributes as this release would have written them."""
    releases = set(re.findall(r"[^,\s]+", str(stored.get("jblotto_version"))))
    if not releases <= _RELEASES:
        return stored
    is_early = releases <= _EARLY_RELEASES
    settings = current_settings(json.loads(stored["settings"]), is_early=is_early)
    rates = {f"learner.{name}": float(stored[name]) for name in ("gamma", "eta") if name in stored}
    attributes = {"kernels": "jax", "device": "unknown", "parameters": json.dumps(rates)} | stored
    learner = name_in(settings["learner"].removeprefix(OBJECT_PREFIX)).lower().replace("-", "")
    if is_early and "bound" in attributes:
        attributes["bound_on"] = _what_was_bounded(settings)
        if attributes["bound_on"] is None:
            del attributes["bound"], attributes["bound_on"]
    if attributes.get("bound_on") == PSEUDO_REGRET and "bound" in attributes:
        attributes["pseudo_regret_bound"] = attributes.pop("bound")
    if learner in _PLAYING_MARGINALS:
        attributes["explores_by"] = "marginals"
    attributes |= {key: settings[key] for key in ("exploration", "tuning")}
    kept = {key: value for key, value in attributes.items() if value is not None}
    return kept | {"settings": json.dumps(settings)}


def _built_in_learner(settings: dict[str, Any]) -> LearnerRecord | None:
    is_users = settings["learner"] in settings.get("objects", ())
    return None if is_users else LEARNERS.get(name_in(settings["learner"]).lower())


def _what_was_bounded(settings: dict[str, Any]) -> str | None:
    """Judge by the settings alone, which do not say what a user's class does."""
    game, record = settings.get("game"), _built_in_learner(settings)
    if record is None or game not in (None, "object:Blotto", "object:LossTable"):
        return None  # The game may have had its own comparator, for which no bound is proved.
    if record.bounds_any_opponent or game == "object:LossTable":
        return REGRET
    opponents = f"{settings['adversary']} {game}"
    if any(label in opponents for label in (OBJECT_PREFIX, *settings.get("objects", ()))):
        # A user's opponent may react. It may also set the values, which voids some bounds.
        return None if record.bound == "built-in games" else PSEUDO_REGRET
    reacts = re.search("best-response|learner", opponents, re.IGNORECASE)
    return PSEUDO_REGRET if reacts else REGRET
