import errno
import importlib.util
import random
import sys
from pathlib import Path

import pytest
from numba.core import caching


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would."""
    (source := tmp_path / "damaged.py").write_text(
        "from engine.base.jit import kernel\n@kernel\ndef f(x):\n    return x + 0x1234567\n"
    )

    def load():
        spec = importlib.util.spec_from_file_location("damaged", source)
        monkeypatch.setitem(sys.modules, "damaged", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.f

    return load


def was_loaded(f):
    assert f(1) == 0x1234568
    return bool(f.stats.cache_hits)


def cached(f, suffix):
    (path,) = Path(f.stats.cache_path).glob(f"damaged.*{suffix}")
    return path


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "noise": lambda data: random.Random(0).randbytes(len(data)),
    "one bit": lambda data: data[:40] + bytes([data[40] ^ 1]) + data[41:],
}


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_repaired(fresh, suffix, damage):
    was_loaded(f := fresh())
    path = cached(f, suffix)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [was_loaded(fresh()), was_loaded(fresh())] == [False, True]


def test_machine_code_that_is_changed_but_still_unpickles_is_not_run(fresh):
    was_loaded(f := fresh())
    path, constant = cached(f, ".nbc"), (0x1234567).to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(constant, b"\x01\x01\x01\x01"))
    assert not was_loaded(fresh())


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_file_that_can_be_neither_read_nor_replaced_is_passed_over(fresh, suffix):
    was_loaded(f := fresh())
    (path := cached(f, suffix)).unlink()
    path.mkdir()
    assert not was_loaded(fresh())


def test_a_kernel_runs_when_the_disk_is_full_and_is_saved_later(fresh, monkeypatch):
    def full(*given):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(caching.os, "replace", full)
        assert not was_loaded(f := fresh())
    assert not list(Path(f.stats.cache_path).glob("damaged.*.nb*"))
    assert [was_loaded(fresh()), was_loaded(fresh())] == [False, True]
