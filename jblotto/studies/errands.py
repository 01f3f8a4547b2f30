"""A block's turn in the form that crosses a cluster: arrays, and a parcel with any user's code."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from weakref import WeakValueDictionary

from jblotto.errors import InputError
from jblotto.execution.blocks import Block, Progress, Turn, play_turn
from jblotto.execution.program import Program, program_of
from jblotto.usercode.parcels import pack, unpack

# Workers that are threads of the client find its programs here, and unpack nothing.
_PACKED_HERE: WeakValueDictionary[bytes, Program] = WeakValueDictionary()


def errand_for(block: Block, turn: Turn) -> Callable[[], Progress]:
    """Return a call that plays a block's next turn on a worker."""
    bare = replace(block, program=None)  # type: ignore[arg-type]
    return partial(_play, _parcel_of(block.program), bare, turn)


def _play(parcel: bytes, bare: Block, turn: Turn) -> Progress:
    """Play one turn. Only the worker opens the parcel, so a scheduler never loads a user's code."""
    program = _PACKED_HERE.get(parcel) or _program_in(parcel)
    return play_turn(replace(bare, program=program), turn).on_the_host()


@lru_cache(maxsize=256)
def _parcel_of(program: Program) -> bytes:
    try:
        parcel = pack((program.skeleton, program.dtype, program.kernels, program.trace))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        names = " or ".join(type(each).__name__ for each in program.skeleton.pair)
        raise InputError(
            f"{names} uses something that cannot be sent to a worker ({error}); change it, or run "
            "the study without a cluster"
        ) from None
    _PACKED_HERE[parcel] = program
    return parcel


@lru_cache(maxsize=64)
def _program_in(parcel: bytes) -> Program:
    """Open each parcel once, so that all turns of a study share one compilation."""
    try:
        return program_of(*unpack(parcel))
    except ImportError as error:
        raise InputError(
            f"a worker cannot import {error.name}, which your code needs; install it there"
        ) from None
