"""Time and peak memory of a whole process."""

import subprocess
import sys
import time

# A child's ru_maxrss starts at its parent's size on Linux, so a small go-between starts it.
_GO_BETWEEN = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def in_fresh_process(code: str) -> tuple[float, float, str]:
    """Run Python code, and return its seconds, its peak megabytes and what it printed."""
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-S", "-c", _GO_BETWEEN, code], text=True)
    seconds = time.perf_counter() - began
    *lines, peak = printed.splitlines()
    return seconds, int(peak) / (2**20 if sys.platform == "darwin" else 2**10), "\n".join(lines)
