import gc
import json
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

# Block widths follow the number of threads, which is fixed so that every machine tests the same.
os.environ["JBLOTTO_THREADS"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"  # As on the command line, for the same false alarms.
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # Its processes share any GPU.
# Compiling takes half of the suite's time, so all compiled code is kept for the next run.
_CACHE = Path(os.environ.get("JBLOTTO_TEST_CACHE", Path(__file__).parents[1] / ".test_cache"))
os.environ["XDG_CACHE_HOME"] = str(_CACHE)
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(_CACHE / "jax")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
# These save a fifth of the time. XLA aborts on a flag that it no longer has, such as the second.
_XLA_FLAGS = ["--xla_cpu_parallel_codegen_split_count=1", os.environ.get("XLA_FLAGS", "")]
if version("jaxlib").startswith("0.10."):
    _XLA_FLAGS.insert(1, "--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join(_XLA_FLAGS)

import jax  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from jblotto.cli.main import main  # noqa: E402
from jblotto.native.build import vector_bytes  # noqa: E402
from jblotto.native.library import is_usable  # noqa: E402

# Tracing makes millions of small objects, which the usual thresholds would scan again and again.
gc.set_threshold(200_000, 30, 100)

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Put the long runs first, so that none of them reuses code that was not optimised."""
    for item in items:
        if item.get_closest_marker("long_run"):
            item.add_marker("thorough")
        if item.get_closest_marker("thorough"):
            item.add_marker("slow")
    items.sort(key=lambda item: item.get_closest_marker("long_run") is None)
    gc.freeze()  # What the imports made need never be scanned again.


def pytest_sessionfinish():
    gc.freeze()  # Otherwise pytest and Python would scan all of JAX's traces several times on exit.


@pytest.fixture(autouse=True)
def _optimised_only_for_long_runs(request, monkeypatch):
    """Code that XLA does not optimise compiles in half the time, and runs ten times slower."""
    is_long = request.node.get_closest_marker("long_run") is not None
    jax.config.update("jax_disable_most_optimizations", not is_long)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(not is_long))  # For child processes.


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture
def native_kernel():
    """Load the CPU's kernel, and compute on the CPU. A failed build fails the test."""
    if not vector_bytes():
        pytest.skip("there is no C++ compiler")
    assert is_usable("cpu", "native")
    with jax.default_device("cpu"):
        yield


@pytest.fixture
def data():
    """The folder with the authors' published runs and the Riddler strategies."""
    folder = os.environ.get("JBLOTTO_DATA")
    if not folder:
        pytest.skip("JBLOTTO_DATA is not set")
    return Path(folder)


@pytest.fixture
def own_programs(monkeypatch):
    """Share no compiled run with other tests. A test that patches what is compiled needs this."""
    monkeypatch.setattr("jblotto.execution.program._kept_for", cache(lambda *_: []))


@pytest.fixture
def compilations(monkeypatch):
    """The names of the programs that are compiled during a test, in which no code is freed."""
    monkeypatch.setattr("jblotto.tracing.compiled_code._Growth.is_too_much", lambda _: False)
    names = []

    def listen(event, seconds, **about):
        if event.endswith("backend_compile_duration"):
            names.append(about.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([*words.split(), *map(str, more)])
        return Ended(end.value.code or 0, *capsys.readouterr())

    return run
