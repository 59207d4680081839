import os
import subprocess
import sys

import numpy as np
import pytest

from tailpipe.kernels.recursions import ewma_before

SMALL_JOB = """
import logging, numpy as np
logging.basicConfig(level=logging.WARNING); logging.getLogger("tailpipe").setLevel(logging.INFO)
from tailpipe.kernels.recursions import ewma_before
out = np.empty(2); ewma_before(np.array([3.0, 5.0]), 1.0, 0.5, out); print(out.tolist())
"""


def python(code, **environment):
    native = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CPU_")}
    done = subprocess.run([sys.executable, "-c", code], env=native | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_import_compiles_nothing_and_the_command_loads_no_heavy_library(tmp_path):
    code = """
import sys, tailpipe.cli
tailpipe.cli.build_parser()
assert not {"numpy", "numba", "pandas", "dask", "rich"} & set(sys.modules)
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import tailpipe.pipeline.run, tailpipe.pipeline.select, tailpipe.method.dcov
print(len(compiled.buffer))
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "0\n"


def test_compilation_is_announced_once_cached_per_cpu_and_survives_damage(tmp_path):
    first, second = (python(SMALL_JOB, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"damaged")
    assert python(SMALL_JOB, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "[1.0, 2.0]\n"
    python(SMALL_JOB, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len(list((tmp_path / "tailpipe").iterdir())) == 2


def test_runs_with_no_folder_to_cache_in(tmp_path):
    (tmp_path / "tailpipe").touch()
    (tmp_path / f"tailpipe-{os.getuid()}").touch()
    blocked = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], str(tmp_path))
    assert python(SMALL_JOB, **blocked).stdout == "[1.0, 2.0]\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_second_signature_is_refused():
    with pytest.raises(TypeError):
        ewma_before(np.ones(2, np.float32), 1.0, 0.5, np.empty(2))
