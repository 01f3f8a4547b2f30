"""A GPU gets the kernel only after its checks. Here the CPU and its kernel stand in for a GPU's."""

from functools import cache

import jax
import pytest

import jblotto as jb
from jblotto.native import library, trust
from jblotto.paths import native_check
from jblotto.trials import span_check, spans
from jblotto.trials.span_check import check_spans

pytestmark = pytest.mark.usefixtures("native_kernel")


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """Return a function that makes this process forget its checks, though not the disk."""
    monkeypatch.setattr(trust, "first_device", lambda _: jax.devices("cpu")[0])
    monkeypatch.setattr(trust, "is_usable", lambda _, mode: mode != "jax")
    monkeypatch.setattr(trust, "libraries_of", lambda _: [tmp_path / "kernel.so"])

    def forget():
        monkeypatch.setattr(trust, "_PASSED", set())
        monkeypatch.setattr(trust, "_FAILURES", {})
        monkeypatch.setattr(trust, "say_jax_is_used", cache(library.say_jax_is_used.__wrapped__))

    forget()
    return forget


def test_a_check_that_passed_is_not_run_again_until_the_library_or_the_python_changes(
    new_process, monkeypatch, tmp_path
):
    runs = []
    for name in ("one", "one", "two"):
        new_process()
        assert trust.is_trusted("cuda", "auto", name, lambda *_: runs.append(1))
    assert len(runs) == 2
    new_process()
    monkeypatch.setattr(trust, "libraries_of", lambda _: [tmp_path / "another.so"])
    assert trust.is_trusted("cuda", "auto", "one", lambda *_: runs.append(1))
    assert len(runs) == 3
    monkeypatch.setattr(trust, "_PACKAGE", tmp_path)
    for text in ("one", "two"):
        new_process()
        (tmp_path / "layout.py").write_text(text)
        assert trust.is_trusted("cuda", "auto", "one", lambda *_: runs.append(1))
    assert len(runs) == 5


def crashes(*_):
    raise jax.errors.JaxRuntimeError("no kernel image is available\nand more")


@pytest.mark.parametrize(
    ("check", "cause"),
    [(lambda *_: "walking", "disagrees with JAX in walking"), (crashes, "no kernel image")],
)
def test_one_failure_rules_out_the_whole_kernel_with_one_note(new_process, caplog, check, cause):
    assert trust.is_trusted("cuda", "auto", "operations", lambda *_: None)
    assert not trust.is_trusted("cuda", "auto", "spans", check)
    assert not trust.is_trusted("cuda", "auto", "operations", lambda *_: None)
    (note,) = caplog.messages
    assert cause in note
    new_process()
    with pytest.raises(jb.SolverError, match=f"{cause}.*kernels='jax'"):
        trust.is_trusted("cuda", "native", "spans", check)


def test_with_no_card_to_check_on_auto_takes_jax(new_process, monkeypatch):
    monkeypatch.setattr(trust, "first_device", lambda _: None)
    assert not trust.is_trusted("cuda", "auto", "operations", crashes)
    assert trust.is_trusted("cuda", "native", "operations", crashes)


@pytest.mark.slow
def test_the_check_of_the_operations_passes_a_right_kernel_and_names_a_wrong_one(monkeypatch):
    (cpu, *_), right = jax.devices("cpu"), native_check._every_operation
    assert native_check.check_operations("cpu", cpu) is None

    def wrong(platform, *arrays):
        found = right(platform, *arrays)
        return found | {"walking": found["walking"][::-1]} if platform else found

    monkeypatch.setattr(native_check, "_every_operation", wrong)
    assert native_check.check_operations("cpu", cpu) == "walking, in float64"


@pytest.mark.slow
def test_the_check_of_a_span_passes_a_right_rule_and_names_a_wrong_one(monkeypatch):
    cpu, hedge = jax.devices("cpu")[0], jb.learners.Hedge
    assert check_spans(jb.learners.Edge, "float32", "cpu", cpu) is None
    monkeypatch.setitem(spans.RULES, hedge, spans.RULES[jb.learners.SemiBandit])
    assert "Hedge" in span_check.check_spans(hedge, "float64", "cpu", cpu)
