"""Count what a span, a round and a kernel ask of an H100, by compiling for one. It needs no GPU.

It needs JAX's CUDA plugin and nvcc, which the `cuda` extra installs. Run it with JAX_PLATFORMS=cpu.
The programs are those that `simulate` runs.
A launch costs a GPU a few microseconds, however little it does. A loop whose length is unknown
when it is compiled costs more: the host waits at each step to learn whether there is another.
"""

import itertools
import os
import re
import subprocess
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

import jblotto as jb
from experiments.harness import report, start
from jblotto.execution.blocks import TrialRange
from jblotto.execution.devices import Placement
from jblotto.execution.hardware import Hardware
from jblotto.execution.jobs import Job, make_job
from jblotto.execution.planning import make_block
from jblotto.execution.widths import block_width
from jblotto.native.build import SOURCES, cuda_command
from jblotto.trials.loops import stride_on

SIZES = [(3, 6), (10, 20), (100, 10), (256, 10)]
TRIALS = 1_024
STRIDE = stride_on("gpu")

# What XLA asks of a device before it compiles, with the values of an H100 SXM.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1_024,
    "threads_per_core_limit": 2_048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 3_350 * 10**9,
    "cuda_compute_capability": "{ major: 9 }",
}


class Census(NamedTuple):
    """The launches of one pass of a computation, and of one step of each open-ended loop in it."""

    launches: int
    open_loops: tuple[int, ...]


def job_of(
    size: tuple[int, int],
    learner: str = "edge",
    adversary: Any = "uniform",
    update_every: Any = 1,
    **options: Any,
) -> Job:
    """Return the job of a long run of `simulate`, with a design that needs no search."""
    graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
    rates = {"exploration": "uniform", "gamma": 0.1, "eta": 0.01, "update_every": update_every}
    players = jb.prepare(graph=graph, learner=learner, adversary=adversary, **rates)
    usual = {"rounds": 10**6, "trials": TRIALS, "seed": 0, "dtype": "float64", "kernels": "native"}
    return make_job(*players, **usual | options)


def on_an_h100(arrays: Any) -> Any:
    """Return the shapes of some arrays, placed on a card that need not exist."""
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    place = jax.sharding.SingleDeviceSharding(topology.devices[0])
    return jax.tree.map(
        lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=place), arrays
    )


def compiled_for_an_h100(job: Job, memory_bytes: int = H100["device_memory_size"]) -> Any:
    """Return the program that plays a job's first block, on a card with so much memory."""
    width = block_width(job, job.trials, Hardware(1, "gpu", 0, memory_bytes))
    lanes = make_block({"run": job}, [TrialRange("run", 0, min(width, job.trials))], width).lanes
    with job.program.scope():
        inputs = on_an_h100((lanes, job.program.carry_shapes(lanes), np.zeros(2, np.int32)))
        (card,) = inputs[-1].sharding.device_set
        return job.program.stages(card, lanes, Placement()).advance.compiled_for(*inputs)


class _Text:
    """The compiled program of a job."""

    def __init__(self, job: Job) -> None:
        self.text = compiled_for_an_h100(job).as_text()
        self.bodies = dict(re.findall(r"^%(\S+) \(.*\{\n((?:  .*\n)*)", self.text, re.MULTILINE))

    def count(self, name: str) -> Census:
        """Count in one computation."""
        body = self.bodies[name]
        launches = len(re.findall(r" (?:fusion|custom-call|copy|sort)\(", body))
        open_loops: tuple[int, ...] = ()
        for inner_name, length in loops_in(body):
            inner = self.count(inner_name)
            launches += inner.launches * (length or 0)
            open_loops += inner.open_loops if length else (inner.launches, *inner.open_loops)
        return Census(launches, open_loops)


def loops_in(text: str) -> list[tuple[str, int | None]]:
    """Return each loop's body, and its length if that is known."""
    found = []
    for line in re.findall(r" while\(.*", text):
        length = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        found.append((re.findall(r"body=%([\w.-]+)", line)[0], int(length[1]) if length else None))
    return found


def census_of(job: Job, rounds: int | None) -> Census:
    """Count within the body of the outermost loop of this length, which None leaves open."""
    program = _Text(job)
    return program.count([body for body, length in loops_in(program.text) if length == rounds][-1])


def registers(real: str) -> dict[str, str]:
    """Return each kernel's registers a thread, and the bytes that it spills, in a precision."""
    nvcc, *flags = (word for word in cuda_command() if not word.startswith(("-arch", "-code")))
    flags += ["-arch=sm_90", "-Xptxas=-v", f"-DJBLOTTO_REAL={real}", "-cubin", "-o", os.devnull]
    flags.remove("-shared")
    built = subprocess.run(
        [nvcc, *flags, SOURCES / "xla.cpp"], capture_output=True, text=True, check=True
    )
    said = subprocess.check_output(["c++filt"], input=built.stderr, text=True).replace(
        "jblotto::", ""
    )
    found = re.findall(
        r"entry function '.*?teams<(.*?), \w+>.*?(\d+) bytes spill st.*?Used (\d+)", said, re.DOTALL
    )
    return {name: f"{used}, {spilt}" for name, spilt, used in found}


def main() -> None:
    """Print the tables."""
    flags = start("census", __doc__, ["spans", "batches", "rounds", "registers"])
    sizes = SIZES[: 1 if flags.quick else None]

    def written(census: Census, each: str) -> str:
        return " + ".join(
            [str(census.launches), *(f"{more} a {each}" for more in census.open_loops)]
        )

    if "spans" in flags.only:
        rows = [[size, written(census_of(job_of(size), None), "point")] for size in sizes]
        report(flags.out / "spans.md", ["Size", "A span"], rows)
    if "batches" in flags.only:
        rows = []
        for size in sizes[:3]:
            _, (span, update) = census_of(job_of(size, update_every="auto", trials=64), None)
            rows.append([size, span, update])
        report(flags.out / "batches.md", ["Size", "A span of a batch", "Its update"], rows)
    if "rounds" in flags.only:
        columns = [("edge", "native"), ("edge", "jax"), ("flow", "native"), ("flow", "jax")]
        rows = [[size] for size in sizes]
        for row, (learner, kernels) in itertools.product(rows, columns):
            job = job_of(row[0], learner, "best-response", kernels=kernels)
            row.append(written(census_of(job, STRIDE), "step"))
        header = [f"`{learner}`, {kernels}" for learner, kernels in columns]
        report(flags.out / "rounds.md", ["Size", *header], rows)
    if "registers" in flags.only:
        double, single = registers("double"), registers("float")
        rows = [[f"`{name}`", double[name], single[name]] for name in double]
        report(flags.out / "registers.md", ["Kernel", "Float64", "Float32"], rows)


if __name__ == "__main__":
    main()
