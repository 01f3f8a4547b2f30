"""How code is traced, and the choices that suit compiled code to its device."""

import re
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from jblotto.native.trust import first_device
from jblotto.tracing.pytrees import with_fresh_views

Options = tuple[tuple[str, Any], ...]

_TREE_OF_SUMS = "tree_reduction_rewriter"
_TREE_OF_RUNNING_SUMS = "reduce-window-rewriter"
_LONGEST_PLAIN_RUNNING_SUM = 128

# Plain loops, fused with their inputs, sum an axis several times faster than the library call or
# the tree of partial sums that XLA would otherwise use. Reusing buffers keeps a round in the
# cache, and on one thread.
TO_RUN_FAST: Options = (
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
    ("xla_disable_hlo_passes", f"{_TREE_OF_SUMS},{_TREE_OF_RUNNING_SUMS}"),
)
# These compile in a third of the time, and the code runs about half as fast.
TO_COMPILE_FAST: Options = (
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_use_fusion_emitters", False),
)
# These make a GPU round alike in every run. XLA would otherwise choose among its ways to multiply
# by a timing, and add a scatter's terms in the order in which threads arrive.
ON_A_GPU: Options = (
    ("xla_gpu_autotune_level", 0),
    ("xla_gpu_exclude_nondeterministic_ops", True),
    ("xla_gpu_enable_scatter_determinism_expander", True),  # Without it, a scatter is a long loop.
)

_SMALL_GRAPH_CELLS = 5_000

# JAX reuses a function's trace only while this has the same value.
_EDITION = jax.make_user_context()


def with_fresh_traces(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function, made to reuse no trace that JAX has kept from before this call.

    JAX keeps the trace of a jitted function or a loop's body even after a helper or a constant
    that it reads has been redefined, as happens in a notebook.
    """
    edition = object()

    @wraps(function, updated=())
    def traced(*args: Any, **keywords: Any) -> Any:
        with _EDITION(edition):
            return function(*args, **keywords)

    return traced


@cache
def known(options: Options) -> dict[str, Any]:
    """Return those of the options that this version of XLA has."""
    kept = dict(options)
    while True:
        try:
            jax.jit(lambda: None).lower().compile(kept)
        except jax.errors.JaxRuntimeError as error:
            if not kept:
                raise
            # Drop the options that the error names. If it names none, drop them all.
            refused = [name for name in kept if name in str(error)] or list(kept)
            kept = {name: value for name, value in kept.items() if name not in refused}
        else:
            return kept


def suited_to(program: str, options: Options) -> Options:
    """Return the options for a program, which is given as the text of its StableHLO.

    Without its tree of partial sums, XLA takes n² steps for a running sum of n numbers, as in
    `jnp.cumsum` and `jax.random.choice`. So a program with a long one keeps that tree.
    """
    windows = re.findall(r"window_dimensions = array<i64: ([\d, ]+)>", program)
    lengths = (int(length) for window in windows for length in window.split(","))
    if max(lengths, default=0) <= _LONGEST_PLAIN_RUNNING_SUM:
        return options
    return tuple(
        (name, _TREE_OF_SUMS if name == "xla_disable_hlo_passes" else value)
        for name, value in options
    )


def options_for_brief_work(cells: int) -> Options:
    """Return the options for what is run a few times on a graph, and not in every round."""
    return TO_COMPILE_FAST if cells <= _SMALL_GRAPH_CELLS else ()


@cache
def _jitted(function: Callable[..., Any], options: Options) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=known(options))


def run_briefly(function: Callable[..., Any], graph: Any, *arrays: Any) -> Any:
    """Return function(graph, *arrays), under `jit`, for a function that is called a few times.

    It runs on the CPU if JAX has one, so that a design's last digits are the same for any device.
    """
    cpu = first_device("cpu")
    # It is run at once, even while a caller's `jit` is tracing.
    with jax.default_device(cpu), jax.core.eval_context():
        options = options_for_brief_work(graph.num_cells) if cpu else ()
        return _jitted(function, options)(graph, *with_fresh_views(arrays))
