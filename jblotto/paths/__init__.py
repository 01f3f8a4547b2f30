"""Distributions over paths, as pure JAX functions."""
