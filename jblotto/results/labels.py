"""Names for the objects in recorded settings, made of the numbers that tell them apart.

A result records an object under a label such as "object:Greedy", and keeps its identity under
that label in the setting `objects`. People read it as `Greedy(curiosity=0.2)`. A name from
`named` takes the place of the class.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jblotto.settings.text import OBJECT_PREFIX, varying

Recorded = Mapping[str, Any]
Identity = Mapping[str, Any]

_MOST_NUMBERS_IN_A_NAME = 3
_DIGEST_SETTINGS = ("objects", "plugins")


def identities_in(settings: Recorded) -> Iterator[tuple[str, str, Identity]]:
    """Yield each object or plugin class in the settings: its setting, label and identity."""
    if not (objects := settings.get("objects")):
        return
    for key, value in settings.items():
        for label in value if isinstance(value, list) else [value]:
            if isinstance(label, str) and label in objects and key != "names":
                yield key, label, objects[label]


def object_numbers(settings: Recorded) -> dict[str, Any]:
    """Return the numbers of the settings' objects, under keys such as `learner.curiosity`."""
    numbers: dict[str, Any] = {}
    for key, label, identity in identities_in(settings):
        place = f"{key}.{settings[key].index(label)}" if isinstance(settings[key], list) else key
        numbers |= {f"{place}.{path}": value for path, value in identity["numbers"].items()}
    return numbers


def readable(records: Sequence[Recorded], hiding: str = "") -> list[dict[str, Any]]:
    """Return the settings with a name in place of each object's label.

    `hiding` is the key of a number that is shown elsewhere, as on a plot's axis.
    """
    peers: dict[tuple[str, str], dict[Any, Identity]] = defaultdict(dict)
    # A trace depends on the game's size too, so only runs that are otherwise alike show their code.
    codes = defaultdict(set)
    for record in records:
        for key, label, identity in identities_in(record):
            codes[_without_code(record), label].add(identity["code"])
            peers[key, _name(identity)][_fingerprint(identity)] = identity
    hidden_setting, _, hidden_path = hiding.partition(".")
    marks = {
        (key, kind): _distinguishing_words(identities, hidden_path if key == hidden_setting else "")
        for (key, kind), identities in peers.items()
    }

    def named(record: Recorded, key: str, label: Any) -> Any:
        if isinstance(label, list):
            return [named(record, key, each) for each in label]
        if not isinstance(label, str) or key == "names":
            return label
        identity = record.get("objects", {}).get(label)
        if identity is None:
            return label.removeprefix(OBJECT_PREFIX)
        words = marks[key, _name(identity)][_fingerprint(identity)]
        code = [f"code={identity['code'][:6]}"] * (len(codes[_without_code(record), label]) > 1)
        if not label.startswith(OBJECT_PREFIX) and not (hidden_path and key == hidden_setting):
            return label + (f" ({code[0]})" if code else "")  # A plugin's text has its options.
        return _name(identity) + (f"({', '.join(words + code)})" if words + code else "")

    return [
        {key: named(record, key, record[key]) for key in record if key not in _DIGEST_SETTINGS}
        for record in records
    ]


def _name(identity: Identity) -> str:
    return str(identity.get("name", identity["class"]))


def _without_code(record: Recorded) -> str:
    data = [each["data"] for each in record.get("objects", {}).values()]
    return repr([value for key, value in record.items() if key not in _DIGEST_SETTINGS] + data)


def _fingerprint(identity: Identity) -> tuple[str, str]:
    return identity["data"], repr(identity["numbers"])


def _distinguishing_words(peers: Mapping[Any, Identity], hidden: str) -> dict[Any, list[str]]:
    """Return, for each object of one class, the words that set it apart from the others."""
    numbers = [identity["numbers"] for identity in peers.values()]
    paths = [path for path in varying(numbers) if path != hidden]
    paths.sort(key=lambda path: any(isinstance(each.get(path), list) for each in numbers))
    words: dict[Any, list[str]] = {fingerprint: [] for fingerprint in peers}
    for path in paths[:_MOST_NUMBERS_IN_A_NAME]:
        texts = written_distinctly([each.get(path) for each in numbers])
        for fingerprint, text, own in zip(peers, texts, numbers, strict=True):
            if path in own:
                words[fingerprint].append(f"{path}={text}")

    def tells_apart(digest: str) -> bool:
        seen: dict[Any, str] = {}
        for fingerprint, identity in peers.items():
            looks = (
                *words[fingerprint],
                repr(identity["numbers"].get(hidden)),
                identity.get(digest),
            )
            if seen.setdefault(looks, identity["data"]) != identity["data"]:
                return False
        return True

    # Use no digest if the words suffice. Next comes that of the large arrays alone, which shows
    # the objects that share them.
    if digest := next(filter(tells_apart, ("", "arrays", "data"))):
        for fingerprint, identity in peers.items():
            words[fingerprint].append(f"data={identity[digest][:6]}")
    return words


def written_distinctly(values: list[Any]) -> list[str]:
    """Write values with the fewest digits, from 4 up, at which those that differ look different."""

    def written(value: Any, digits: int) -> str:
        if isinstance(value, list):
            return "/".join(written(each, digits) for each in value)
        return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    exact = {written(value, 17) for value in values}
    digits = next(
        each
        for each in range(4, 18)
        if len({written(value, each) for value in values}) == len(exact)
    )
    return [written(value, digits) for value in values]
