"""A library is a library wherever it was installed."""

import importlib
import sys

import pytest

from jblotto.usercode.origins import is_users_module
from jblotto.usercode.parcels import pack, unpack

LIBRARY = """
import threading
LOCK, CALLS = threading.Lock(), [0]
def halved(number):
    with LOCK:
        return number / 2 + 0 * CALLS[0]
"""
SCRIPT = """
import jblotto as jb
from targeted import halved

class Timid(jb.games.Fixed):
    def act(self, state, key):
        return halved(self.allocation), None
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    """A user's module, in a folder where `pip install --target` has put a library."""
    (tmp_path / "targeted").mkdir()
    (tmp_path / "targeted/__init__.py").write_text(LIBRARY)
    (tmp_path / "targeted-1.0.dist-info").mkdir()
    (tmp_path / "targeted-1.0.dist-info/RECORD").write_text("targeted/__init__.py,,\n")
    (tmp_path / "target.py").write_text(SCRIPT)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("target")
    del sys.modules["target"], sys.modules["targeted"]


def test_a_library_in_a_folder_of_its_own_is_sent_by_name(script):
    assert is_users_module("target")
    assert not is_users_module("targeted")
    assert unpack(pack(script.Timid([2, 4]))).act(None, None)[0].tolist() == [1, 2]
