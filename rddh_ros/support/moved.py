"""Keeps the modules that have moved since a release importable under their old names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From one package to another, and the modules that went along.
_MOVES = {
    ("bounds", "bounds.data"): "steps samples windows error_terms remainder census",
    ("bounds", "bounds.tables"): "intersection scatter evidence envelope total resolution",
    ("bounds", "bounds.audits"): "audit conflicts jumps within breaches",
    ("bounds", "bounds.sets"): "hamiltonian pruning dominance",
    ("bounds", "bounds.boxes"): "velocity acting program",
    ("proof", "proof.checker"): "stored",
    ("proof", "proof.checker.base"): "escapes filter_set padding",
    ("problem", "proof.checker.base"): "rest",
    (
        "proof",
        "proof.search",
    ): "prover passes guide advice proposal filter_prover filter_guide holding motion geometry",
    ("studies", "simulators"): "taxi dubins double_integrator cessna warehouse model bags",
    ("nodes", "simulators.nodes"): "taxi_sim cessna_sim cart_sim taxi_controller demo_run",
}
_RENAMED = {
    "bounds.lattice": "bounds.tables.table_nodes",
    "proof.check_filter": "proof.checker.filter_escapes",
    "proof.check_motion": "proof.checker.flow",
    "proof.check_sets": "proof.checker.sets",
    "proof.check_planar": "proof.checker.base.planar",
    "proof.values": "proof.search.fitting",
    "proof.trail": "proof.search.move_cache",
}
NEW_NAMES = _RENAMED | {
    f"{old}.{name}": f"{new}.{name}"
    for (old, new), names in _MOVES.items()
    for name in names.split()
}


class MovedModules(MetaPathFinder, Loader):
    """Answers the import of an old name with the very module that has the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        return ModuleSpec(name, self) if package == "rddh_ros" and own in NEW_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        new_name = NEW_NAMES[module.__name__.removeprefix("rddh_ros.")]
        sys.modules[module.__name__] = import_module(f"rddh_ros.{new_name}")
