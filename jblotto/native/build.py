"""Compile the kernel for this machine, once, and keep it in the user's cache folder."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
from filelock import FileLock
from platformdirs import user_cache_path

SOURCES = Path(__file__).with_name("kernel")

_BUILD_SECONDS = 300
_REALS = {"float64": "double", "float32": "float"}
# Through these, the environment changes what a compiler makes of the same command.
_COMPILER_VARIABLES = (
    *("CPATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH", "COMPILER_PATH", "GCC_EXEC_PREFIX"),
    *("CCC_OVERRIDE_OPTIONS", "NVCC_PREPEND_FLAGS", "NVCC_APPEND_FLAGS"),
)


class BuildError(Exception):
    """The kernel could not be built. The message gives the cause and the remedy."""


def _host_compiler() -> list[str]:
    """Return the C++ compiler, and any flags that `CXX` gives it."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    candidates = chosen[:1] or ["g++", "clang++", "c++"]
    found = next(filter(None, map(shutil.which, candidates)), None)
    if found is None:
        missing = "there is no C++ compiler"
        if chosen:
            missing = f"CXX names {chosen[0]}, which was not found"
        raise BuildError(f"{missing}; install g++ or clang, or name one in CXX")
    return [found, *chosen[1:]]


def cpu_command() -> list[str]:
    """Return the compiler and its flags, for the processor at hand. `CXX` comes first."""
    compiler, *chosen = _host_compiler()
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    # -ffast-math would remove the checks for NaN.
    flags = ["-std=c++17", "-O2", "-march=native" if is_x86 else "-mcpu=native", "-shared", "-fPIC"]
    return [compiler, *flags, *chosen, "-isystem", jax.ffi.include_dir()]


def vector_bytes() -> int:
    """Return the size of the vectors that the CPU's kernel will use, or 0 with no compiler."""
    try:
        cpu_command()
    except BuildError:
        return 0
    features = processor().replace("'", " ").split()
    return 64 if "avx512f" in features else 32 if "avx" in features else 16


def cuda_command() -> list[str]:
    """Return nvcc and its flags. The nvcc that the `cuda` extra installs comes first."""
    spec = find_spec("nvidia")
    folders = list(spec.submodule_search_locations or ()) if spec else []
    installed = sorted(path for folder in folders for path in Path(folder).glob("*/bin/nvcc"))
    found = str(installed[-1]) if installed else shutil.which("nvcc")
    if found is None:
        raise BuildError(
            "there is no nvcc; install jblotto with its cuda extra, or under jax[cuda12] put the "
            "CUDA toolkit's nvcc on the PATH"
        )
    libraries = Path(found).resolve().parents[1] / "lib"
    # PTX for the oldest cards that CUDA 13 knows serves them all, but only a driver as new as nvcc
    # can read it. So each kind of card that is here gets its machine code too.
    kinds = {card.compute_capability.replace(".", "") for card in local_devices("cuda")}
    codes = ",".join(["compute_75", *(f"sm_{each}" for each in sorted(kinds))])
    flags = ["-std=c++17", "-O2", "-arch=compute_75", f"-code={codes}", "-shared", "-x", "cu"]
    # Without -ccbin, nvcc looks for gcc on the PATH and ignores CXX.
    flags += ["-ccbin", _host_compiler()[0], "-Xcompiler=-fPIC", f"-L{libraries}"]
    return [found, *flags, "-isystem", jax.ffi.include_dir()]


def local_devices(platform: str) -> list[Any]:
    """Return this process's devices of a platform, which are none if JAX lacks the platform."""
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []


@cache
def processor() -> str:
    """Describe the processor, since machines that share a home folder may differ in theirs."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        return str(
            [line for line in first if line.startswith(("model", "flags", "Features", "CPU part"))]
        )
    return f"{platform.machine()} {platform.processor()} {platform.node()}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _intact_library(folder: Path, key: str) -> Path | None:
    """Return the cached library with this key, if there is one, and delete any that is damaged.

    A library's name ends in the digest of its content, so damage is found before loading.
    """
    for path in folder.glob(f"{key}.*.so"):
        with suppress(OSError):
            if path.name == f"{key}.{_digest(path.read_bytes())}.so":
                return path
            path.unlink()
    return None


def built_libraries(command: list[str]) -> dict[str, Path]:
    """Return the library of each precision. They are built side by side, in half the time."""
    compiler, *flags = command
    commands = [[compiler, f"-DJBLOTTO_REAL={real}", *flags] for real in _REALS.values()]
    with ThreadPoolExecutor(len(commands)) as pool:
        return dict(zip(_REALS, pool.map(built_library, commands), strict=True))


def _key_of(command: list[str], source: Path) -> str:
    """Return a digest of everything that a build reads."""
    folders = sorted({SOURCES, source.parent})
    texts = [
        (path.name, path.read_bytes())
        for folder in folders
        for path in sorted([*folder.glob("[!.]*.h"), *folder.glob("[!.]*.cpp")])
    ]
    # These are the compilers, and any header or file of options that a flag names.
    named = [Path(word.removeprefix("@")) for word in command]
    stamps = [(path.stat().st_size, path.stat().st_mtime) for path in named if path.is_file()]
    # jaxlib's version stands for its headers, so that two environments can share a build.
    words = [word for word in command if word != jax.ffi.include_dir()]
    variables = [os.environ.get(name) for name in _COMPILER_VARIABLES]
    machine = processor(), sys.platform, version("jaxlib")
    return _digest(repr((source.name, texts, stamps, words, variables, machine)).encode())


def built_library(command: list[str], source: Path | None = None) -> Path:
    """Return what a command makes of the kernel, building it if the cache lacks it.

    Another `source` may include the kernel's headers, and those in its own folder.
    """
    source = source or SOURCES / "xla.cpp"
    key = _key_of(command, source)
    folder = user_cache_path("jblotto") / "kernels"
    try:
        if library := _intact_library(folder, key):
            return library
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(folder / f"{key}.lock"):  # Its holder's build has a limit of time.
            return _intact_library(folder, key) or _build(command, source, folder, key)
    except OSError as error:
        raise BuildError(
            f"cannot build it in {folder} ({error.strerror}); make that folder writable, or move "
            "the cache with XDG_CACHE_HOME"
        ) from None


def _build(command: list[str], source: Path, folder: Path, key: str) -> Path:
    is_for_a_gpu = Path(command[0]).name == "nvcc"
    remedy = f"name a compiler {'that nvcc supports' if is_for_a_gpu else 'of C++17'} in CXX"
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        made = Path(temporary) / "kernel.so"
        try:
            ended = subprocess.run(
                [*command, str(source), "-o", str(made)],
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_BUILD_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise BuildError(f"{command[0]} did not finish; {remedy}") from None
        if ended.returncode or not made.exists():
            lines = ended.stderr.splitlines() or [f"status {ended.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise BuildError(f"{command[0]} failed ({cause[:300]}); {remedy}")
        return made.replace(folder / f"{key}.{_digest(made.read_bytes())}.so")
