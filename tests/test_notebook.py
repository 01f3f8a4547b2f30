"""What a fresh Jupyter kernel shows."""

import pytest
from jupyter_client.manager import KernelManager

CELL = """
import jblotto as jb
result = jb.simulate(troops=2, battlefields=2, learner="hedge", rounds=50, trials=2, progress=True)
jb.plots.regret_curves(result)
"""


@pytest.mark.thorough
def test_progress_and_a_figure_show_themselves_with_no_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager, messages = KernelManager(transport="ipc", ip=str(tmp_path / "k")), []
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        client.execute_interactive(CELL, timeout=120, output_hook=messages.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    outputs = {each["msg_type"]: each["content"] for each in messages}
    printed = "".join(each["content"].get("text", "") for each in messages)
    assert "error" not in outputs, outputs
    assert "100%" in printed
    assert "warning" not in printed.lower()
    assert "image/png" in outputs["execute_result"]["data"]
