"""`python -m benchmarks [NAME ...]`. `plain` and `soak` are slow, and run only when named."""

import argparse
import os
import platform
import tempfile
from importlib import import_module

GROUPS = ("peers", "scaling", "maps", "parts", "fleet", "kernels", "reading", "drafts", "start")
GROUPS += ("latency", "wrapper")
SLOW = ("plain", "soak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GROUPS + SLOW))
    names = parser.parse_args().names or GROUPS
    if unknown := set(names) - set(GROUPS + SLOW):
        parser.error(f"no benchmark {unknown.pop()}; choose from {', '.join(GROUPS + SLOW)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RDDH_CACHE_DIR"] = cache
        for name in names:
            print(f"\n== {name}", flush=True)
            import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
