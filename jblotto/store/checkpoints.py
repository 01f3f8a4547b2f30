"""Running blocks on disk, in a study's folder."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from jblotto.errors import note
from jblotto.execution.blocks import Block, Progress, TrialRange
from jblotto.execution.jobs import Job
from jblotto.execution.planning import make_block
from jblotto.files.disk import write_bytes
from jblotto.files.stored import stamp
from jblotto.results.software import versions
from jblotto.store.folder import Folder, digest_of
from jblotto.store.replay import require_unchanged

_CHECKPOINT = stamp("checkpoint", 3)


def write_checkpoint(folder: Folder, block: Block, jobs: Mapping[str, Job]) -> Path:
    """Store a block's arrays."""
    about = {
        **_CHECKPOINT,
        **versions(),
        "ranges": block.ranges,
        "traces": {each.job: jobs[each.job].stored_trace for each in block.ranges},
        "parameters": {each.job: jobs[each.job].metadata.parameters for each in block.ranges},
        "lanes": len(block.lanes.trials),
        "kernels": sorted(block.progress.kernels),
        "software": sorted(block.progress.software),
        "done": block.progress.done,
    }
    buffer = io.BytesIO()
    np.savez(
        buffer,
        *block.progress.on_the_host().carry or (),
        about=np.array(json.dumps(about)),
    )
    content = buffer.getvalue()
    lead = block.ranges[0]
    path = folder.checkpoints / f"{lead.job}.{lead.first}.{digest_of(content)}.npz"
    write_bytes(path, content)
    return path


def read_checkpoints(folder: Folder, jobs: Mapping[str, Job]) -> Iterator[tuple[Path, Block]]:
    """Yield the blocks that can go on, and remove the checkpoints of those that cannot."""
    for path in sorted(folder.checkpoints.glob("*.*.*.npz")):
        if not folder.is_intact(path, repair=True):
            continue
        try:
            yield path, _restore(path, jobs)
        except (KeyError, ValueError, zipfile.BadZipFile):
            note(
                "%s cannot be checked against this version and this code; playing its trials again",
                path,
            )
            path.unlink()


def _restore(path: Path, jobs: Mapping[str, Job]) -> Block:
    with np.load(path, allow_pickle=False) as stored:
        about = json.loads(stored["about"].item())
        carry = [stored[f"arr_{index}"] for index in range(len(stored.files) - 1)]
    if any(about[key] != value for key, value in (_CHECKPOINT | versions()).items()):
        raise ValueError(path)
    for cell, _, _ in about["ranges"]:
        trace, parameters = (about.get(key, {}).get(cell) for key in ("traces", "parameters"))
        if not require_unchanged(cell, jobs[cell], trace, parameters or {}):
            raise ValueError(path)
    block = make_block(jobs, [TrialRange(*each) for each in about["ranges"]], about["lanes"])
    found = [(array.shape, array.dtype) for array in carry]
    expected = [(array.shape, array.dtype) for array in block.program.carry_shapes(block.lanes)]
    if found != expected:
        raise ValueError(path)
    kernels = frozenset(about["kernels"])
    software = frozenset(map(tuple, about["software"]))
    progress = Progress(about["done"], carry, kernels=kernels, software=software)
    return replace(block, progress=progress)
