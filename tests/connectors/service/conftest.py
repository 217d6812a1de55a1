import pytest

from connectors.service.runtime import checkpointer
from connectors.service.state import snapshots


@pytest.fixture
def small_steps(monkeypatch):
    """Many commits, and many snapshots of many chunks."""
    monkeypatch.setattr("connectors.kafka.memory.POLL_MESSAGES", 25)
    monkeypatch.setattr("connectors.service.runtime.input_reader.MAX_BYTES_A_POLL", 1)
    monkeypatch.setattr(snapshots, "CHUNK_BYTES", 4_000)
    monkeypatch.setattr(checkpointer, "REDO_SECONDS", 0)
    monkeypatch.setattr(checkpointer, "SNAPSHOT_SHARE", 1)
