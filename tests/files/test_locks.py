import pytest

import jblotto as jb
from jblotto.files import locks


def test_a_held_lock_is_named(tmp_path):
    with (
        locks.locked(tmp_path / "the.lock", "the study"),
        pytest.raises(jb.InputError, match=r"the study is in use .*the\.lock"),
        locks.locked(tmp_path / "the.lock", "the study"),
    ):
        pass
