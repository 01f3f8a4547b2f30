"""Count what a round asks of an H100, by compiling for one. It needs no GPU.

It needs JAX's CUDA plugin and nvcc, which the `cuda` extra installs. Run it with JAX_PLATFORMS=cpu.
A launch costs a GPU a few microseconds, however little it does. A loop whose length is unknown
when it is compiled costs more: the host waits at each step to learn whether there is another.
"""

import os
import re
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

import jblotto as jb
from experiments.harness import report, start

SIZES = [(3, 6), (10, 20), (100, 10), (256, 10)]
TRIALS = 1_024
ROUNDS = 997  # A prime, so that the loop over rounds is told from all others by its length.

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


def compiled_text(size: tuple[int, int], learner: str) -> str:
    """Return XLA's program for a batch of trials on an H100."""
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    place = jax.sharding.SingleDeviceSharding(topology.devices[0])
    graph = jb.blotto_graph(troops=size[0], battlefields=size[1])
    players: Any = jb.prepare(
        graph=graph, learner=learner, exploration="uniform", gamma=0.1, eta=0.01
    )

    def regret(seed: jax.Array) -> jax.Array:
        return jb.rollout(jax.random.key(seed), *players, ROUNDS).regret

    seeds = jax.ShapeDtypeStruct((TRIALS,), np.uint32, sharding=place)
    return str(jax.jit(jax.vmap(regret)).lower(seeds).compile().as_text())


def census_of_a_round(text: str) -> Census:
    """Count within the body of the loop over rounds."""
    bodies = dict(re.findall(r"^%(\S+) \(.*\{\n((?:  .*\n)*)", text, re.MULTILINE))

    def loop_in(line: str) -> tuple[str, int | None]:
        length = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        return re.findall(r"body=%([\w.-]+)", line)[0], int(length[1]) if length else None

    def count(name: str) -> Census:
        launches = len(re.findall(r" (?:fusion|custom-call|copy|sort)\(", bodies[name]))
        open_loops: tuple[int, ...] = ()
        for body, length in map(loop_in, re.findall(r" while\(.*", bodies[name])):
            inner = count(body)
            launches += inner.launches * (length or 0)
            open_loops += inner.open_loops if length else (inner.launches, *inner.open_loops)
        return Census(launches, open_loops)

    loops = map(loop_in, re.findall(r" while\(.*", text))
    (rounds,) = (body for body, length in loops if length == ROUNDS)
    return count(rounds)


def main() -> None:
    """Print the table."""
    flags = start("census", __doc__)
    jax.config.update("jax_enable_x64", True)
    columns = [("edge", "native"), ("edge", "jax"), ("flow", "native"), ("flow", "jax")]
    rows = []
    for size in SIZES[: 1 if flags.quick else None]:
        cells = []
        for learner, kernels in columns:
            os.environ["JBLOTTO_KERNELS"] = kernels
            launches, open_loops = census_of_a_round(compiled_text(size, learner))
            cells.append(" + ".join([str(launches), *(f"{each} a step" for each in open_loops)]))
        rows.append([size, *cells])
    header = [f"`{learner}`, {kernels}" for learner, kernels in columns]
    report(flags.out / "launches.md", ["Size", *header], rows)


if __name__ == "__main__":
    main()
