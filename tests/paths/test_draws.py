import jax
import numpy as np
import pytest

from jblotto.paths import draws


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_draws_equal_those_of_jax_bit_for_bit(kind):
    def drawn(fold_in, uniform, key):
        folded = fold_in(key, 4_000_000_000)
        return jax.random.key_data(folded), uniform(folded, "float64"), uniform(key, "float32")

    keys = jax.random.split(jax.random.key(7, impl=kind), 3)
    ours = lambda key: drawn(draws.fold_in, lambda k, t: draws.uniform(k, 9, t), key)  # noqa: E731
    found = jax.jit(jax.vmap(ours))(keys)
    expected = jax.vmap(
        lambda key: drawn(jax.random.fold_in, lambda k, t: jax.random.uniform(k, (9,), t), key)
    )(keys)
    jax.tree.map(np.testing.assert_array_equal, found, expected)
