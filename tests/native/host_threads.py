"""Send the calls that JAX would make to a GPU to `host_threads.cpp`, under ThreadSanitizer."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jblotto.native import build

KINDS = {"float64": 0, "float32": 1, "int32": 2}


def built(name):
    """Return a program of this folder. The kernel's cache builds it again after any edit."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("needs Linux's g++")
    source = Path(__file__).with_name(f"{name}.cpp")
    flags = ["-std=c++20", "-O0", "-fsanitize=thread", "-pthread", "-Wall", "-Wextra", "-Werror"]
    includes = [f"-I{build.SOURCES}", f"-I{source.parent}"]
    return build.built_library([shutil.which("g++"), *flags, *includes], source)


def packed(arrays):
    parts = [np.int64(len(arrays)).tobytes()]
    for array in map(np.asarray, arrays):
        parts += [np.int64([KINDS[array.dtype.name], array.size]).tobytes(), array.tobytes()]
    return b"".join(parts)


def in_place_of_ffi_call(program, teams, fast_share):
    """Return what stands in for `jax.ffi.ffi_call`. Whatever was not written holds NaN or -1."""

    def ffi_call(target, results, input_output_aliases):
        def run(operation, sizes, tolerance, *arguments):
            unwritten = [
                np.full(each.shape, np.nan if each.dtype.kind == "f" else -1, each.dtype)
                for each in results
            ]
            if input_output_aliases:
                unwritten[0] = np.zeros(0)
            ended = subprocess.run(
                [program, operation, str(tolerance), str(teams), str(fast_share)],
                input=packed([sizes]) + packed(arguments) + packed(unwritten),
                capture_output=True,
                timeout=120,  # A barrier that some thread never reaches.
                check=False,
            )
            assert not ended.returncode, f"{operation}: {ended.stderr.decode()[:3000]}"
            record = np.dtype([("", each.dtype, each.shape) for each in results])
            (found,) = np.frombuffer(ended.stdout, record)
            return [np.array(found[name]) for name in record.names]

        def call(*arguments, operation, sizes, tolerance):
            def as_bytes(*arrays):
                """A callback's thread is outside the float64 scope, so numbers travel as bytes."""
                typed = [
                    np.asarray(array).view(like.dtype)
                    for array, like in zip(arrays, arguments, strict=True)
                ]
                found = run(operation, sizes, tolerance, *typed)
                return [each[..., None].view(np.uint8) for each in found]

            cast = jax.lax.bitcast_convert_type
            shapes = [
                jax.ShapeDtypeStruct((*each.shape, each.dtype.itemsize), np.uint8)
                for each in results
            ]
            found = jax.pure_callback(
                as_bytes, shapes, *(cast(each, np.uint8) for each in arguments)
            )
            return [cast(each, like.dtype) for each, like in zip(found, results, strict=True)]

        return call

    return ffi_call
