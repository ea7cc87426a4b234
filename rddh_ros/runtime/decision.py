"""What one step of the filter returns."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Decision:
    """What the filter made of one estimate and one nominal command.

    Attributes:
        command: (m,) what to send.
        value: the lowest safety value that the estimate's noise allows, now and once the commands
            in flight have acted; 0 or more is safe.
        safe_control: (m,) the gradient-based control, at the worst state the robot may be in.
        overridden: the command is not the nominal one.
        reason: `why_overridden` and `why_unproved` in one, or empty.
        clamped: the nominal command was out of range, and safe once clamped.
        fault: the estimate or the nominal command is unusable. The command is then the fallback,
            unless a plan is still valid and the fallback would leave it.
        proved: a valid plan backs this command, and the bounds and the timing have been kept.
        why_overridden, why_unproved: a few words each, or empty.
    """

    command: Array
    value: float
    safe_control: Array
    overridden: bool
    reason: str = ""
    clamped: bool = False
    fault: bool = False
    proved: bool = False
    why_overridden: str = ""
    why_unproved: str = ""

    def __eq__(self, other: object) -> bool:
        """Compare field by field, as Gymnasium's `check_env` needs for two runs' decisions."""
        if not isinstance(other, Decision):
            return NotImplemented
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(a, b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash((self.value, self.reason))


def faulty(reason: str, command: Array, value: float, safe_control: Array) -> Decision:
    """Return the decision for an unusable estimate or nominal command."""
    return Decision(
        command.copy(),
        float(value),
        safe_control.copy(),
        overridden=True,
        reason=reason,
        fault=True,
        why_overridden=reason,
        why_unproved=reason,
    )
