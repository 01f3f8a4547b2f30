"""A learner driven by the real world, one round at a time."""
