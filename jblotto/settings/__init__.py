"""The description of a run, checked in one place and without JAX."""
