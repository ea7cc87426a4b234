import subprocess
import sys

UNUSED_KERNELS = """
import importlib, pkgutil
from numba.extending import is_jitted
from rddh_ros.commands import compile
compile.run(None)
for name in ("rddh_ros.runtime", "rddh_ros.proof", "rddh_ros.reachability"):
    for found in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        for key, value in vars(importlib.import_module(found.name)).items():
            if is_jitted(value) and not value.signatures:
                print("not compiled:", found.name, key)
"""


def test_rddh_compile_leaves_no_kernel_for_the_monitors_first_start(tmp_path, monkeypatch):
    """The second time, the cache folder holds what the first has left, as after an upgrade."""
    monkeypatch.setenv("RDDH_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        command = [sys.executable, "-c", UNUSED_KERNELS]
        done = subprocess.run(command, capture_output=True, text=True)
        assert "Ready after" in done.stdout, done.stderr
        assert "not compiled" not in done.stdout
