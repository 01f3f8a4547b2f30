"""The native kernel, which speeds up what `paths/` defines in JAX, with its build and its calls."""
