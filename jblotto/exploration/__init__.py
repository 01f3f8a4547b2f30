"""Ways to choose the exploration distribution μ, and the tunings that follow from it."""
