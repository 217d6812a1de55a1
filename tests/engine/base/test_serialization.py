import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base import serialization
from engine.base.errors import InputError
from engine.base.serialization import CorruptState, pack, unpack

STATE = {
    "array": {"map": np.arange(6, dtype=np.float32).reshape(2, 3)},
    "frame": [pl.DataFrame({"a": ["x", None]})],
}
LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


def test_arrays_and_frames_come_back_whatever_their_keys_are_called():
    state = unpack(pack(STATE))
    assert state["array"]["map"].dtype == np.float32 and state["array"]["map"].tolist() == [
        [0, 1, 2],
        [3, 4, 5],
    ]
    assert state["frame"][0].equals(STATE["frame"][0])


@given(
    st.dictionaries(
        st.text(),
        st.recursive(LEAVES, lambda part: st.lists(part) | st.dictionaries(st.text(), part), max_leaves=8),
    )
)
def test_trees_come_back(state):
    assert unpack(pack(state)) == state


def test_any_cut_or_changed_byte_is_refused():
    data = pack(STATE)
    for place in range(len(data)):
        with pytest.raises(CorruptState):
            unpack(data[:place])
        with pytest.raises(InputError):
            unpack(data[:place] + bytes([data[place] ^ 0x40]) + data[place + 1 :])


def test_a_later_format_asks_for_an_upgrade_and_is_not_taken_for_damage(monkeypatch):
    monkeypatch.setattr(serialization, "VERSION", serialization.VERSION + 1)
    data = pack(STATE)
    monkeypatch.undo()
    with pytest.raises(InputError, match="upgrade") as caught:
        unpack(data)
    assert not isinstance(caught.value, CorruptState)
