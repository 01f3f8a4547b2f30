"""Building the kernel, and doing without it."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest

import jblotto as jb
from jblotto.native import build, library

ROOT = Path(__file__).parents[2]
WARNINGS = "-Wall -Wextra -Werror"


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """Return a function that installs a stand-in compiler, in a process that has loaded nothing."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name in ("_load", "say_jax_is_used"):
        monkeypatch.setattr(library, name, library.cache(getattr(library, name).__wrapped__))

    def install(script):
        path = tmp_path / "compiler"
        path.write_text(f"#!/bin/sh\necho >> {tmp_path}/builds\nfor out; do :; done\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setenv("CXX", str(path))
        return lambda: len((tmp_path / "builds").read_text())

    with jax.default_device("cpu"):
        yield install


def test_a_library_is_built_once_by_many_callers_and_again_if_it_is_damaged(compiler):
    builds = compiler('sleep 0.2; echo whole > "$out"')
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(build.built_library, [build.cpu_command()] * 4))
    assert builds() == 1
    path.write_text("who")
    assert build.built_library(build.cpu_command()).read_text() == "whole\n"
    assert builds() == 2


def test_another_processor_gets_a_library_of_its_own(compiler, monkeypatch):
    compiler('echo whole > "$out"')
    first = build.built_library(build.cpu_command())
    monkeypatch.setattr(build, "processor", lambda: "another")
    assert build.built_library(build.cpu_command()) != first
    assert first.exists()


@pytest.mark.parametrize(
    ("script", "variables", "cause"),
    [
        ("", {"CXX": "", "PATH": ""}, "no C.. compiler; install g.. or clang"),
        ("", {"CXX": "absent"}, "CXX names absent"),
        ("echo 'x.cpp:1: error: too old' >&2; exit 1", {}, "too old.*name a compiler"),
        ('echo text > "$out"', {}, "does not load"),
        ("", {"XDG_CACHE_HOME": os.devnull}, "make that folder writable"),
    ],
)
def test_without_a_kernel_auto_says_why_once_and_native_is_an_error(
    compiler, monkeypatch, caplog, script, variables, cause
):
    compiler(script)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert not library.is_usable("cpu", "auto")
    assert not library.is_usable("cpu", "auto")
    assert len(caplog.messages) == 1
    with pytest.raises(jb.InputError, match=cause) as refusal:
        jb.simulate(troops=2, battlefields=3, kernels="native")
    assert str(refusal.value).split(": ", 1)[1].split("; or use")[0] in caplog.messages[0]


def test_work_that_pushes_no_weights_builds_nothing(compiler, caplog):
    compiler("exit 1")
    assert jb.best_response([[2, 0, 0], [0, 1, 1]], troops=5).loss == pytest.approx(1 / 6)
    assert "kernel" not in caplog.text


def test_an_edit_to_any_of_the_sources_is_built_again(compiler, monkeypatch, tmp_path):
    builds = compiler('echo whole > "$out"')
    monkeypatch.setattr(build, "SOURCES", shutil.copytree(build.SOURCES, tmp_path / "sources"))
    build.built_library(build.cpu_command())
    for count, source in enumerate(build.SOURCES.iterdir(), start=2):
        source.write_text(source.read_text() + "\n")
        build.built_library(build.cpu_command())
        assert builds() == count


def test_a_change_to_anything_else_that_a_build_reads_is_built_again(
    compiler, monkeypatch, tmp_path
):
    builds = compiler('echo whole > "$out"')
    (own := tmp_path / "own").mkdir()
    files = [own / "main.cpp", own / "beside.h", tmp_path / "host_compiler", tmp_path / "options"]
    for file in files:
        file.touch()
    command = [*build.cpu_command(), "-ccbin", str(files[2]), f"@{files[3]}"]
    for count, file in enumerate([tmp_path / "unread", *files], start=1):
        file.write_text("edited")
        build.built_library(command, files[0])
        assert builds() == count
    monkeypatch.setenv("NVCC_APPEND_FLAGS", "--fmad=false")
    assert build.built_library(command, files[0]) == build.built_library(command, files[0])
    assert builds() == count + 1


def test_nvcc_is_given_the_compiler_that_cxx_names(compiler, monkeypatch, tmp_path):
    compiler("")
    monkeypatch.setattr(build, "find_spec", lambda _: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(build.BuildError, match=r"no nvcc.*jax\[cuda12\]"):
        build.cuda_command()
    (tmp_path / "nvcc").touch(0o755)
    assert f"-ccbin {os.environ['CXX']} " in " ".join(build.cuda_command())


def test_a_wrong_choice_of_kernels_is_named(monkeypatch):
    monkeypatch.setenv("JBLOTTO_KERNELS", "nativ")
    with pytest.raises(jb.InputError, match="JBLOTTO_KERNELS 'nativ': did you mean 'native'"):
        jb.simulate(troops=2, battlefields=3)


@pytest.mark.thorough
def test_a_command_runs_with_no_compiler_on_the_path(tmp_path):
    flags = "run --troops 2 --battlefields 3 --learner hedge --rounds 50 --trials 4 --json"
    ended = subprocess.run(
        [sys.executable, "-m", "jblotto", *flags.split(), "--device", "cpu"],
        env=os.environ | {"PATH": "", "CXX": "", "JBLOTTO_KERNELS": "auto"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert json.loads(ended.stdout)["kernels"] == "jax"
    assert ended.stderr.count("install g++ or clang") == 1


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("g++"), reason="needs Linux's g++")
def test_it_compiles_with_no_warning_and_runs_clean_under_the_sanitizers():
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    sanitizers = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    variables = {
        "CXX": f"g++ -O0 {WARNINGS} {sanitizers}",
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at its exit.
        "JAX_PLATFORMS": "cpu",
    }
    ended = subprocess.run(
        [sys.executable, "-m", "tests.native.operations"],
        env=os.environ | variables,
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stderr[-4000:]


@pytest.mark.thorough
def test_the_same_source_compiles_under_cuda_with_no_warning():
    try:
        nvcc, *flags = build.cuda_command()
    except build.BuildError:
        pytest.skip("there is no nvcc")
    for path in build.built_libraries([nvcc, "-Werror=all-warnings", *flags]).values():
        assert ctypes.CDLL(str(path)).jblotto_kernel
        assert b"play_in_teams" in path.read_bytes()
