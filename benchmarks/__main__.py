"""`python -m benchmarks [NAME ...]`. `plain` and `soak` are slow, and run only when named."""

import argparse
import os
import platform
import tempfile
from importlib import import_module
from pathlib import Path

GROUPS = (
    "peers",
    "filter_set",
    "scaling",
    "maps",
    "parts",
    "fleet",
    "kernels",
    "reading",
    "drafts",
    "start",
)
GROUPS += ("latency", "wrapper")
SLOW = ("plain", "soak")
_AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}


def _widest_vectors() -> str:
    flags = Path("/proc/cpuinfo").read_text().split()
    return "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GROUPS + SLOW))
    parser.add_argument("--avx2", action="store_true", help="keep both sides from using AVX-512")
    arguments = parser.parse_args()
    names = arguments.names or GROUPS
    if unknown := set(names) - set(GROUPS + SLOW):
        parser.error(f"no benchmark {unknown.pop()}; choose from {', '.join(GROUPS + SLOW)}")
    if arguments.avx2:  # before numba or JAX is imported, here or in a child
        os.environ.update(_AVX2_ONLY)
    vectors = "limited to AVX2" if arguments.avx2 else _widest_vectors()
    print(f"{os.cpu_count()} cores, {vectors}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RDDH_CACHE_DIR"] = cache
        for name in names:
            print(f"\n== {name}", flush=True)
            import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
