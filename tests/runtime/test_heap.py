import platform
import subprocess
import sys

import pytest

# In a process of its own, whose heap has no holes yet. Each block is too small to be mapped apart.
SCRIPT = """
from streamcpd.runtime.heap import release_freed_memory, resident_bytes

blocks = [b"x" * (50_000 + n) for n in range(400)]
del blocks[:-1]  # the last keeps the heap from shrinking by itself
held = resident_bytes()
release_freed_memory()
print((held - resident_bytes()) >> 20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked")
def test_the_holes_in_the_heap_are_given_back():
    assert int(subprocess.check_output([sys.executable, "-c", SCRIPT])) > 15
