"""What all jblotto's JAX code relies on: pytrees, loops, precision, and who wrote a method."""
