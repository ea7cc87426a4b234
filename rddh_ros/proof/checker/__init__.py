"""What `rddh verify` runs and trusts. It imports neither the solver, the search nor numba.

- `safe_set` checks the escapes of the safe set, and `filter_escapes` those of the filter's set.
- `flow` moves boxes of states. `sets` and `body` tell whether a box is inside the constraint.
- `stored` reads and writes a proof.
- `base` is the only part of the checker that the search may import.
"""

from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.checker.safe_set import check_proof, why_outdated

__all__ = ["check_proof", "seal_of", "why_outdated"]
