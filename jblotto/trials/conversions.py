"""Keep JAX from reading an old copy of a NumPy array that a user's code reads as a global.

JAX converts an array to the present precision once, and reuses that copy while any trace holds it:
after an edit in place, and even in the other precision. An object's own arrays reach JAX as views.
"""

import gc
import weakref
from collections.abc import Iterator

import jax
import numpy as np
from jax.extend.core import Literal

# Copies that outlived a clearing of JAX's caches, so that another would be in vain.
_LASTING: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def renew_conversions() -> None:
    """Bring JAX's copies up to date, and free any that are in the other precision."""
    if others := _renew_this_precision():
        jax.clear_caches()
        gc.collect()
        _LASTING.update({id(copy): copy for other in others if (copy := other()) is not None})


def _renew_this_precision() -> list[weakref.ref[np.ndarray]]:
    """Refill the copies in the present precision, and return the others."""
    others = []
    for array, copy in _conversions():
        if copy.dtype != jax.dtypes.canonicalize_dtype(array.dtype):
            others += [] if id(copy) in _LASTING else [weakref.ref(copy)]
        elif copy.dtype != array.dtype and copy.shape == array.shape:
            with np.errstate(all="ignore"):
                np.copyto(copy, array, casting="unsafe")
    return others


def _conversions() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each 64-bit array that has a weak reference, as JAX's do, with JAX's copy of it."""
    referents = [each() for each in gc.get_objects() if type(each) is weakref.ref]
    arrays = [each for each in referents if type(each) is np.ndarray]
    arrays = [array for array in arrays if array.dtype in (np.float64, np.int64)]
    traced = jax.make_jaxpr(lambda: arrays)()
    constants = dict(zip(traced.jaxpr.constvars, traced.consts, strict=True))
    for array, result in zip(arrays, traced.jaxpr.outvars, strict=True):
        copy = result.val if isinstance(result, Literal) else constants[result]
        if isinstance(copy, np.ndarray):
            yield array, copy
