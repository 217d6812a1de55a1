import os
import subprocess
import sys

import pytest

FILES = "import os; from numba.core.caching import IndexDataCacheFile as Files"
# The process dies between Numba's two writes.
KILLED = f"{FILES}; Files._save_data = lambda *given: os._exit(0)"
# It names its file before it can see another process's entry, and that process's index is written last.
RACING = f"{FILES}; Files._load_index = lambda self: dict(); Files._save_index = lambda *given: None"


@pytest.fixture
def run(tmp_path):
    def run(body, argument, before="", **environment):
        (tmp_path / "own.py").write_text(
            f"from engine.base.jit import kernel\n@kernel\ndef f(x):\n    return {body}\n"
        )
        program = f"{before}\nfrom own import f; print(f({argument}), len(f.stats.cache_hits))"
        given = os.environ | {"NUMBA_CACHE_DIR": ""} | environment
        return subprocess.check_output(
            [sys.executable, "-B", "-c", program], cwd=tmp_path, text=True, env=given
        ).split()

    return run


def test_a_kill_while_the_cache_is_written_leaves_no_old_code_in_use(run):
    run("x + 1", 1)
    run("x + 2", 1, KILLED)
    assert [run("x + 2", 1), run("x + 2", 1)] == [["3", "0"], ["3", "1"]]


def test_two_processes_that_compile_other_types_at_once_do_not_swap_their_code(run):
    run("x + x", 1.25)
    run("x + x", 1, RACING)
    assert run("x + x", 1.25)[0] == "2.5"


@pytest.mark.parametrize(
    ("module", "name"), [("types_1", "New"), ("types_2", "Old")], ids=["renamed", "moved"]
)
def test_a_cache_that_names_a_class_which_is_gone_is_compiled_again(run, tmp_path, module, name):
    def define(module, name):
        (tmp_path / f"{module}.py").write_text(
            f"import collections\n{name} = collections.namedtuple('{name}', 'a')"
        )
        return f"from {module} import {name}"

    assert run("x.a", "Old(1)", define("types_1", "Old")) == ["1", "0"]
    (tmp_path / "types_1.py").unlink()
    assert [run("x.a", f"{name}(2)", define(module, name)) for _ in range(2)] == [["2", "0"], ["2", "1"]]


def test_kernels_run_where_no_folder_can_be_written_to(run, tmp_path):
    (file := tmp_path / "__pycache__").touch()
    assert run("x + 1", 1, HOME=str(file), XDG_CACHE_HOME=str(file)) == ["2", "0"]


def test_a_fit_is_the_same_to_the_bit_whether_its_kernels_are_compiled_or_loaded(tmp_path):
    program = """
import numpy as np
from engine import fit
from scipy.signal import lfilter
shocks, noise = np.random.default_rng(1).standard_normal((2, 800))
found = fit(0.01 * np.exp(lfilter([0.1], [1, -0.96], shocks)) * noise, "sv-particle")
print(found.result.loglik, found.params)
"""
    given = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", program], text=True, env=given) for _ in range(2)
    )
    assert "phi" in compiled and any(tmp_path.rglob("*.nbc"))
    assert compiled == loaded
