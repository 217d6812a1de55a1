import subprocess
import sys

import numpy as np
from scipy import stats

from engine.base.rng import normal, stream_key


def test_draws_are_normal_and_streams_are_independent():
    first, second = (np.array([normal(stream_key(0, name), i) for i in range(20_000)]) for name in "AB")
    assert stats.kstest(first, "norm").pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.03


def test_a_cached_kernel_is_reused_until_a_kernel_that_it_calls_changes(tmp_path):
    header = "from engine.base.jit import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )

    def run_with(value):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        program = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, text=True).split()

    assert [run_with(1), run_with(1), run_with(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
