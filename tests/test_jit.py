import os
import subprocess
import sys

INNER = """
from numba import njit
OFFSET = {offset}
@njit
def inner(x):
    return {factor} * x + OFFSET
"""
OUTER = """
import parts
from cfc_gym.jit import kernel
@kernel()
def outer(x):
    return parts.inner(x)
print(outer(1), sum(outer.stats.cache_hits.values()))
"""


def result_and_cache_hits(folder, factor, offset, **environment):
    (folder / "parts.py").write_text(INNER.format(factor=factor, offset=offset))
    script = folder / "outer.py"
    if not script.exists():
        script.write_text(OUTER)
    command = [sys.executable, "-B", script]
    output = subprocess.check_output(command, env=os.environ | environment)
    return tuple(map(int, output.split()))


def test_a_kernel_is_cached_until_something_in_another_file_changes(tmp_path):
    assert result_and_cache_hits(tmp_path, 2, 10) == (12, 0)
    assert result_and_cache_hits(tmp_path, 2, 10) == (12, 1)
    assert result_and_cache_hits(tmp_path, 3, 10) == (13, 0)
    assert result_and_cache_hits(tmp_path, 3, 20) == (23, 0)


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert result_and_cache_hits(tmp_path, 2, 10, **homes) == (12, 0)
