"""Timing, memory and the form of a result."""

import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def fastest(*works: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Return each one's best time. They take turns, so a busy moment does not favour any."""
    return [
        min(times)
        for times in zip(*([timed(work)[0] for work in works] for _ in range(rounds)), strict=True)
    ]


def memory(field: str = "VmHWM", pid: int | str = "self") -> float:
    """Return a process's peak memory in MB, or with `VmRSS` its present one."""
    return (
        int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
        * 1024
        / 1e6
    )


def in_new_process(module: str, *arguments: object, **environment: str) -> Any:
    """Run a module, and return the JSON on the last line that it prints."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(output.stdout.splitlines()[-1])


def report(what: str, figure: float, detail: str, least: float = 0, most: float = math.inf) -> None:
    """Print a figure against its target."""
    if not least and most == math.inf:
        note(f"{what}: {figure:.3g}; {detail}")
        return
    target = f"at least {least:.3g}" if least else f"at most {most:g}"
    outcome = "met" if least <= figure <= most else "MISSED"
    print(f"{outcome:<7}{what}: {figure:.3g} ({target}); {detail}", flush=True)


def note(text: str) -> None:
    print(f"{'':<7}{text}", flush=True)
