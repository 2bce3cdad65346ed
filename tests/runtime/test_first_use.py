import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

# It prints the kernels that a test had to compile, beyond those made in advance.
PROGRAM = """
import numpy as np, streamcpd, sys
from numba.core import event
from streamcpd import Monitor, detect
from streamcpd.runtime.first_use import compile_kernels
from streamcpd.graph.kernels import OF_STREAMS
compile_kernels(np.dtype("float32"), OF_STREAMS)
x = np.random.default_rng(0).standard_normal((700, 8), np.float32)
x[600:] += 2
with event.install_recorder("numba:compile") as compiled:
    assert detect(x).index == Monitor().push(x)[0].index == 600
print(sorted({each.data["dispatcher"].__name__ for _, each in compiled.buffer}))
print([name for name in sys.modules if name.startswith(("scipy.", "numba.np.linalg"))])
"""


@pytest.mark.long
def test_the_first_call_says_why_it_waits_and_the_second_has_nothing_to_say(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    first, second = run(), run()
    assert first.stderr.count("is compiling") == 1 and "only happens once" in first.stderr
    assert first.stdout.splitlines()[0] == "[]"
    assert second.stderr == ""
    compiled, heavy = second.stdout.splitlines()
    assert compiled == "[]"
    assert not any(name in heavy for name in ("linalg", "optimize", "special", "stats"))


def test_the_kernels_run_uncompiled():
    program = (
        "import numpy as np, streamcpd; x = np.random.default_rng(0).normal(size=(60, 2)); "
        "x[30:] += 9; print(streamcpd.detect(x).index)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"30\n"


@pytest.mark.long
def test_a_kernel_follows_a_constant_in_another_file(tmp_path):
    (tmp_path / "scaled.py").write_text(
        "from factor import FACTOR\nfrom streamcpd.runtime.jit import kernel\n"
        "@kernel()\ndef scaled(x: float) -> float:\n    return FACTOR * x\n"
    )
    command = [sys.executable, "-c", "import scaled; print(scaled.scaled(1.0))"]
    for factor in 2, 300:
        (tmp_path / "factor.py").write_text(f"FACTOR = {factor}")
        assert float(subprocess.check_output(command, cwd=tmp_path)) == factor
        assert list(tmp_path.rglob("*.nbc"))
