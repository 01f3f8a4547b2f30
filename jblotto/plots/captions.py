"""What a figure of results calls its series, and itself."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from jblotto.errors import InputError
from jblotto.settings.notation import name_in, options_in
from jblotto.settings.text import distinguishing, headline, shared, shown

Settings = Mapping[str, Any]

PLAYERS = ("learner", "adversary", "game")  # The settings that are a name with options.

_PHRASES = {
    "learner": "{}",
    "game": "{}",
    "dtype": "{}",
    "contest": "{}",
    "exploration": "{} exploration",
    "tuning": "{} tuning",
    "payoff": "{} payoff",
    "rounds": "{} rounds",
    "trials": "{} trials",
    "troops": "{} troops",
    "battlefields": "{} battlefields",
    "total_troops": "{} troops in all",
    "lot_size": "lots of {}",
    "seed": "seed {}",
    "head_start": "head start {}",
    "values": "values {}",
}


def options_of(player: Any) -> dict[str, str]:
    """Return the options of a player who is written NAME:key=value, or else none."""
    if not (isinstance(player, str) and re.match(r"[\w-]+:\w+=", player)):
        return {}
    try:
        return options_in("player", player)
    except InputError:  # It is a file's name, or other text of the user's.
        return {}


def in_words(player: Any, role: str = "") -> Any:
    """Write uniform:troops=4 as "uniform (troops = 4)", with any role after the name."""
    if isinstance(player, list):
        return list(map(in_words, player))
    if not isinstance(player, str):
        return player
    options = options_of(player)
    name = name_in(player) if options else player
    if name == "learner":
        name = options.pop("name", "learning")
    listed = ", ".join(f"{key} = {value}" for key, value in options.items())
    return " ".join(filter(None, [name, role, listed and f"({listed})"]))


def _players_in_words(settings: Settings) -> dict[str, Any]:
    return {key: in_words(value) if key in PLAYERS else value for key, value in settings.items()}


def _series_name(settings: Settings, keys: list[str]) -> str:
    own = _players_in_words({key: settings[key] for key in keys if settings.get(key) is not None})
    if keys and not own:
        return f"{' and '.join(keys).replace('_', ' ')} not set"
    first = []
    if "adversary" in own and "learner" not in own:
        del own["adversary"]
        opponents = in_words(settings["adversary"], "opponent")
        first = [opponents if isinstance(opponents, str) else " and ".join(opponents)]
    elif "learner" in own:
        first = [headline({key: own.pop(key, None) for key in ("learner", "adversary")})]
    rest = (
        _PHRASES.get(key, key.replace("_", " ") + " = {}").format(shown(own[key])) for key in own
    )
    return ", ".join([*first, *rest])


def series_names(settings: Sequence[Settings], without: Sequence[str] = ()) -> list[str]:
    """Name each result by the settings that set it apart, leaving some out."""
    keys = [key for key in distinguishing(settings) if key not in without]
    return [_series_name(each, keys) for each in settings]


def title_of(what: str, settings: Sequence[Settings]) -> str:
    """Say what is drawn, and what all the results have in common."""
    common = shared(settings)
    learner, opponent = common.get("learner"), common.get("adversary")
    worded = _players_in_words(common)
    if isinstance(opponent, str):
        worded["adversary"] = f"the {in_words(opponent, 'opponent')}"
    return f"{what} {'of ' * bool(learner)}{headline(worded)}".strip()
