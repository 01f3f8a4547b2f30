"""Matrix products in full precision. A GPU would otherwise round float32 factors to ten bits."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

matmul = partial(jnp.matmul, precision="highest")


def full_precision() -> AbstractContextManager[Any]:
    """Return a scope that covers the products in users' code and in JAX's own routines too."""
    return jax.default_matmul_precision("highest")
