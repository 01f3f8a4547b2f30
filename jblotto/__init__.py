"""Learn to allocate a budget from bandit feedback, in JAX."""

import lazy_loader

from jblotto.tracing import forking  # noqa: F401, since it must see every fork.

__version__ = "0.4.0"

# `__init__.pyi` lists the public names. Each is imported on first use, which keeps JAX out of
# `jblotto --help`.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
