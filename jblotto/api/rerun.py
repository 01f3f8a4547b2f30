"""Play a stored result again, and compare the numbers."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jblotto.api.agreement import differences, other_rounding
from jblotto.api.inputs import InputReader
from jblotto.api.plan import plan_run
from jblotto.api.plugins import Plugins, catalogue_with
from jblotto.api.resuming import play_run
from jblotto.errors import InputError, first_few, note
from jblotto.execution.devices import local_mode
from jblotto.execution.placing import as_recorded
from jblotto.files.disk import PathLike, located, read_bytes
from jblotto.files.results import load_whole_result
from jblotto.results.datasets import DESIGN_AXES, settings_of
from jblotto.results.designs import design_in
from jblotto.settings.choices import Catalogue
from jblotto.settings.description import describe_run
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.run import OBJECT_SETTINGS, Execution, Settings
from jblotto.settings.text import OBJECT_PREFIX, PROBE_PREFIX
from jblotto.tables.workbooks import file_and_sheet
from jblotto.tracing.forking import uses_jax

if TYPE_CHECKING:
    import xarray as xr


@with_checked_keywords
@uses_jax
def rerun(
    path: PathLike,
    *,
    plugin: Plugins = None,
    progress: bool | None = None,
    kernels: Literal["auto", "native", "jax"] | None = None,
    device: Literal["auto", "cpu", "gpu"] = "auto",
) -> "xr.Dataset":
    """Play a stored result again, and say whether the numbers agree.

    The settings and the exploration come from the file. Each input that it names must have the
    stored hash, and is sought from the current folder and from the result's. No code is run but
    that of the plugins which you give.

    A long trial amplifies rounding, so it is played on the recorded device, with the recorded
    kernels, team and width of block. Where that cannot be done, or the versions or the processor
    differ, a note says so, and a paired t-test compares the means in place of the trials.

    Args:
        path: A result's file.
        plugin: The plugins that the run used, as in `simulate`.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        kernels: The choice of kernels, as in `simulate`. By default they are the recorded ones.
        device: Where to play, as in `simulate`. By default it is the recorded device.

    Returns:
        The new result. Its attribute `compared` is "trials" or "means", and `agrees` is 1 if those
        agree. Otherwise that is 0, and `differs` and a note name the variables that differ.

    >>> import jblotto as jb
    >>> _ = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100, out="run.nc")
    >>> rerun("run.nc").agrees
    1
    """
    execution = Execution.checked(kernels=kernels, device=device)
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; name one result, such as a file in a study's cells")
    stored = load_whole_result(path)
    recorded, digests = settings_of(stored), json.loads(stored.attrs["inputs"])
    keywords = _keywords_of(recorded) | {"trials": int(stored["trial"].max()) + 1}
    has_design = bool({*stored.dims} & {*DESIGN_AXES})
    needed = dict(digests)
    if has_design:
        exploration = str(keywords.pop("exploration", ""))
        if exploration in needed and exploration not in str(keywords.get("adversary")):
            del needed[exploration]
    catalogue = catalogue_with(plugin)
    base, faults = _folder_of_inputs(Path(path), needed)
    faults += [*_missing_objects(keywords), *_missing_plugins(recorded, catalogue)]
    if faults:
        raise InputError(f"cannot play {path} again: {'; '.join(faults)}")
    for name in digests.keys() - needed.keys():
        if fault := _fault_of(base, name, digests[name]):
            note("%s, but the result holds that design", fault)
    reader = InputReader(base)
    with as_recorded(stored.attrs, device) as recorded_kernels:
        mode = local_mode(recorded_kernels if kernels in (None, "auto") else kernels)
        run = describe_run(keywords, catalogue)
        if has_design and run.uses_exploration:
            design = design_in(stored, reader.graph(run.settings))
            run = describe_run(keywords | {"exploration": design}, catalogue)
        again = play_run(plan_run(run, reader, mode), None, execution, progress)
    if has_design:  # The design was passed as an object, which is not how it was first made.
        again = _with_exploration_of(stored, again)
    reasons = other_rounding(stored, again)
    if reasons:
        note("comparing means, since each trial may round otherwise: %s", "; ".join(reasons))
    again = again.assign_attrs(compared="means" if reasons else "trials")
    if differing := differences(stored, again, by_means=bool(reasons)):
        what = "means" if reasons else "numbers"
        note("the %s differ from those in %s: %s", what, path, first_few(differing))
        return again.assign_attrs(agrees=0, differs=", ".join(differing))
    return again.assign_attrs(agrees=1)


def _keywords_of(recorded: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that were given, less the user's own probes, which change no trial."""
    keywords = {key: recorded.get(key) for key in Settings.model_fields}
    probes = keywords["probes"] or []
    if own := [name for name in probes if PROBE_PREFIX + name in recorded.get("objects", ())]:
        note("the file holds no code, so these probes are left out: %s", first_few(own))
        keywords["probes"] = [name for name in probes if name not in own]
    return {key: value for key, value in keywords.items() if value is not None}


def _fault_of(base: Path, name: str, digest: str) -> str | None:
    file = Path(file_and_sheet(located(base, name))[0])
    if not file.is_file():
        return f"its input {name} is missing"
    if hashlib.sha256(read_bytes(file)).hexdigest() != digest:
        return f"its input {file} has changed, and no longer has the SHA-256 {digest:.12}..."
    return None


def _folder_of_inputs(result: Path, digests: dict[str, str]) -> tuple[Path, list[str]]:
    """Return the folder from which most inputs are as they were, and the faults of the rest."""
    folders = [Path(), result.parent]
    if result.parent.name == "cells":  # A study's inputs lie beside its file, as its folder may.
        folders.append(result.resolve().parent.parent.parent)
    faults = {
        base: list(filter(None, (_fault_of(base, *each) for each in digests.items())))
        for base in folders
    }
    base = min(folders, key=lambda each: (len(faults[each]), str(faults[each]).count("is missing")))
    return base, faults[base]


def _missing_objects(keywords: dict[str, Any]) -> Iterator[str]:
    for key in OBJECT_SETTINGS:
        given = keywords.get(key)
        for label in given if isinstance(given, list) else [given]:
            if isinstance(label, str) and label.startswith(OBJECT_PREFIX):
                kind = label.removeprefix(OBJECT_PREFIX).partition("#")[0]
                yield f"its {key} was a {kind} from Python, which the file does not hold"


def _missing_plugins(recorded: dict[str, Any], catalogue: Catalogue) -> Iterator[str]:
    """Yield what is wrong with the given plugins, if the run named a class of any."""
    classes = [
        identity["class"]
        for label, identity in recorded.get("objects", {}).items()
        if not label.startswith((OBJECT_PREFIX, PROBE_PREFIX))
    ]
    known = {*catalogue.learners, *catalogue.opponents, *catalogue.games}
    plugins = recorded.get("plugins", {})
    if absent := [name for name in classes if name not in known]:
        where = f", from the plugin {' or '.join(plugins)}" if plugins else ""
        yield f"it needs the class {' and '.join(absent)}{where}; give that as `plugin`"
    elif classes and catalogue.plugins:
        for name, digest in plugins.items():
            if digest not in catalogue.plugins.values():
                yield f"no plugin that was given has the SHA-256 of {name}, {digest:.12}..."


def _with_exploration_of(stored: "xr.Dataset", again: "xr.Dataset") -> "xr.Dataset":
    then, now = settings_of(stored), settings_of(again)
    objects = now.pop("objects", {})
    objects.pop(now["exploration"], None)
    now["exploration"] = then["exploration"]
    if then["exploration"] in then.get("objects", ()):
        objects[then["exploration"]] = then["objects"][then["exploration"]]
    settings = json.dumps(now | ({"objects": objects} if objects else {}))
    kept = {key: stored.attrs[key] for key in ("exploration", "inputs") if key in stored.attrs}
    return again.assign_attrs(kept, settings=settings)
