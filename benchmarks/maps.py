"""How the cost of the warehouse cart grows with its map. `RDDH_MAP` names one more to try."""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measure import in_new_process, memory, note, report, timed
from benchmarks.parts import arm
from rddh_ros import certify
from rddh_ros.problem.document import read_yaml
from rddh_ros.problem.map_files import read_map
from rddh_ros.simulators import warehouse
from rddh_ros.studies import example_problem
from rddh_ros.verify import verify

CELL = 0.1  # metres


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warehouse.write_map(folder)
        small = _measure("the demo's map", folder / "warehouse_map.yaml")
        image = np.array(Image.open(folder / "warehouse_map.pgm"))
        Image.fromarray(np.tile(image, (2, 2))).save(folder / "warehouse_map.pgm")
        large = _measure("four of it", folder / "warehouse_map.yaml")
    for what in ("seconds", "memory"):
        report(f"four times the area, {what}", large[what] / small[what], "the cart", most=4)
    shares = "{:.1%}, {:.1%}".format(large["share"], small["share"])
    report("four times the area, share", large["share"] / small["share"], shares, least=1)
    if other := os.environ.get("RDDH_MAP"):
        report("peak GB", _measure(other, Path(other))["memory"] / 1000, other, most=8)


def _measure(label: str, path: Path) -> dict[str, float]:
    facts = in_new_process("benchmarks.maps", path.resolve())
    note(
        "{}: {seconds:.3g} s, {memory:.0f} MB, {share:.1%} of the solver's set".format(
            label, **facts
        )
    )
    report(f"{label}, verify over certify", facts["verify"] / facts["seconds"], "the cart", most=1)
    return facts


def certify_cart(path: str) -> None:
    """Certify the cart on an upright map, and print the cost."""
    problem, site = read_yaml(example_problem("warehouse")), read_map(Path(path))
    problem["safety"]["obstacles"][0]["map"]["file"] = path
    for state, origin, pixels in zip(
        problem["states"], site.origin, site.blocked.T.shape, strict=False
    ):
        side = pixels * site.resolution
        state |= {"range": [origin, origin + side], "points": round(side / CELL) + 1}
    runs = [(r.time, r.states, r.inputs) for r in warehouse.recorded_runs(np.random.default_rng(0))]
    certify(*arm(1), cache=False)  # load the kernels
    seconds, certificate = timed(lambda: certify(problem, runs, cache=False))
    share = certificate.summary.share / certificate.summary.solver_share
    facts = {"seconds": seconds, "memory": memory(), "share": share}
    print(json.dumps(facts | {"verify": timed(lambda: verify(certificate))[0]}))


if __name__ == "__main__":
    certify_cart(sys.argv[1])
