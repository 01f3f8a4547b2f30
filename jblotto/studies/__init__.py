"""Grids of runs that resume after a crash, on this machine or a cluster."""
