"""Safe sets from recordings, and a safety filter that enforces them (arXiv 2606.17292)."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rddh_ros.support.moved import MovedModules
from rddh_ros.support.version import __version__ as __version__

if TYPE_CHECKING:
    from rddh_ros.certificate import Certificate as Certificate
    from rddh_ros.drafting.request import draft as draft
    from rddh_ros.errors import ContradictionError as ContradictionError
    from rddh_ros.errors import EmptySafeSetError as EmptySafeSetError
    from rddh_ros.errors import InputError as InputError
    from rddh_ros.errors import ProofError as ProofError
    from rddh_ros.errors import RddhError as RddhError
    from rddh_ros.pipeline import certify as certify
    from rddh_ros.recordings.trajectory import Trajectory as Trajectory
    from rddh_ros.runtime.filter import Decision as Decision
    from rddh_ros.runtime.filter import SafetyFilter as SafetyFilter

# Imported on first use, so that a process that only reads bags never loads numba.
_HOMES = {
    "Certificate": "certificate",
    "ContradictionError": "errors",
    "Decision": "runtime.filter",
    "EmptySafeSetError": "errors",
    "InputError": "errors",
    "ProofError": "errors",
    "RddhError": "errors",
    "SafetyFilter": "runtime.filter",
    "Trajectory": "recordings.trajectory",
    "certify": "pipeline",
    "draft": "drafting.request",
}
__all__ = list(_HOMES)
sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
