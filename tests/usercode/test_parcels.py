import pickle

import equinox as eqx
import jax
import numpy as np
import pytest

from jblotto.usercode.parcels import pack, unpack


class Scaled(eqx.Module):
    factor: jax.Array
    power: int = eqx.field(static=True)

    def __call__(self, x):
        return self.factor * x**self.power


def test_an_equinox_class_arrives_by_value_with_its_fields():
    copy = unpack(pack(Scaled(np.array(3.0), 2)))
    assert type(copy) is not Scaled
    assert jax.tree.leaves(copy) == [3.0]
    assert jax.tree.map(lambda factor: 2 * factor, copy)(5) == 150


def test_a_pytree_that_a_worker_could_not_register_is_refused():
    class Box:
        pass

    jax.tree_util.register_pytree_node(Box, lambda box: ((), None), lambda *_: Box())
    with pytest.raises(pickle.PicklingError, match="Box was made a pytree"):
        pack(Box())
