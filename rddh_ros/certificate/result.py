"""The result of certification."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.bounds.envelope import Envelope
from rddh_ros.bounds.total import with_known
from rddh_ros.certificate.contents import Contents
from rddh_ros.certificate.control import safe_controls
from rddh_ros.certificate.file import read_certificate, write_certificate
from rddh_ros.certificate.filter_sets import FilterSets
from rddh_ros.certificate.summary import CONSTRAINT_FUNCTION, STOP_OVERRIDDEN
from rddh_ros.certificate.tables import CertificateTables, pack_tables
from rddh_ros.errors import InputError
from rddh_ros.problem.functions import cells_inside
from rddh_ros.problem.premises import cautious_readings
from rddh_ros.problem.regions import grid_of
from rddh_ros.problem.rest import resting_inputs
from rddh_ros.proof.checker import seal_of, why_outdated
from rddh_ros.reachability import Grid
from rddh_ros.reachability.interpolation import gradients_at, values_at
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Contents):
    """A safe set, its proof, and the look-ups into it. `Contents` lists the attributes."""

    @classmethod
    def load(cls, path: PathLike) -> "Certificate":
        """Read a certificate. A damaged or newer file raises `InputError`."""
        return cls(**vars(read_certificate(path)))

    def save(self, path: PathLike) -> None:
        """Write the certificate atomically."""
        write_certificate(path, self)

    def value(self, x: ArrayLike) -> Any:
        """Map (..., n) states to (...) values; 0 or more is safe.

        If the certificate is `proved`, that is a theorem given the declared bounds. It assumes that
        the state is known and that commands act at once; noise and delay are the filter's business.
        Off the grid, and for NaN or infinity, the value is finite and negative.

        Raises:
            InputError: the last axis does not have one entry per state. So do the next three.
        """
        states, shape = self._rows(x)
        tables = self.tables
        return values_at(tables.grid, tables.values, tables.depth, states).reshape(shape)[()]

    def gradient(self, x: ArrayLike) -> Array:
        """Map (..., n) states to the value's (..., n) gradient at the nearest state on the grid."""
        states, shape = self._rows(x)
        gradients = gradients_at(self.tables.grid, self.tables.values, states)
        return gradients.reshape(*shape, self.grid.ndim)

    def safe_control(self, x: ArrayLike) -> Array:
        """Map (..., n) states to the (..., m) inputs whose worst case raises the value most."""
        states, shape = self._rows(x)
        return safe_controls(self.tables, states).reshape(*shape, len(self.problem.inputs))

    def slice(self, axes: Sequence[int], at: ArrayLike) -> Array:
        """Return the value at the grid's nodes along some states, with the rest as in `at`."""
        mesh = np.meshgrid(*(self.grid.axes[axis] for axis in axes), indexing="ij")
        states = np.tile(np.asarray(at, dtype=float), (*mesh[0].shape, 1))
        states[..., list(axes)] = np.stack(mesh, axis=-1)
        return self.value(states)

    @property
    def proved(self) -> bool:
        """Whether `value` is 0 or more only on proved states. `rddh verify` checks that again."""
        return not self.why_unproved

    @cached_property
    def why_unproved(self) -> str:
        """Why the set is not proved, with the remedy; or an empty string if it is."""
        if self.proof is None:
            return "it is unproved. Run `rddh certify` again, without --no-proof."
        return why_outdated(self.problem, self.envelope, self.values, self.proof)

    @property
    def why_no_filter(self) -> str | None:
        """Why this certificate can only monitor, or None if it can filter too."""
        if not self.problem.inputs:
            return "a closed-loop system has no input to correct"
        if self.target is not None:
            return "a reach-avoid set cannot be held for ever"
        if self.problem.safety.horizon is not None:
            return "a set with a finite horizon cannot be held for ever; use `horizon: converge`"
        if not self.summary.converged:
            return "the solve has not converged"
        return None

    @property
    def may_override_stop(self) -> bool:
        """Whether the filter may answer zeros with motion, because they hold no state for sure."""
        envelope, stop = self.velocities, np.zeros((1, len(self.problem.inputs)))
        halt = resting_inputs(self.problem, stop)
        if halt.standstill[0] or (halt.rests[0] and self.problem.safety.scans):
            return False
        rest = np.flatnonzero(~envelope.inputs.any(axis=1))
        sides = zip(envelope.lower, envelope.upper, envelope.columns, strict=True)
        moves = (
            lower[..., k[rest]].any() or upper[..., k[rest]].any() for lower, upper, k in sides
        )
        at_rest = len(rest) and not any(moves) and not self.problem.lipschitz.any()
        return not (self.why_no_filter or at_rest)

    @property
    def warnings(self) -> list[str]:
        """What a user should know of this certificate, beyond its summary."""
        found = cautious_readings(self.problem)
        if self.proof is not None and not self.proved:
            found = [f"The proof no longer counts: {self.why_unproved}"]
        return found + [STOP_OVERRIDDEN] * self.may_override_stop

    @cached_property
    def grid(self) -> Grid:
        """The grid on which `values` are stored."""
        return grid_of(self.problem)

    @cached_property
    def velocities(self) -> Envelope:
        """The envelope with the known rates added."""
        return with_known(self.problem, self.envelope)

    @cached_property
    def allowed_cells(self) -> Array | None:
        """The cells inside a Python constraint. Without a proof, only its nodes are stored."""
        if self.proof is not None:
            return self.proof.allowed
        if CONSTRAINT_FUNCTION in self.summary.notes:
            return cells_inside(self.grid, self.constraint.astype(float))
        return None

    @cached_property
    def seal(self) -> str:
        """A hash of all that the filter's set is proved from."""
        return seal_of(self.problem, self.envelope, self.allowed_cells)

    @cached_property
    def filter_sets(self) -> FilterSets:
        """The filter's set for any timing: the stored one, or one that is proved on demand."""
        return FilterSets(self, self.filter_set, can_filter=not self.why_no_filter)

    @cached_property
    def tables(self) -> CertificateTables:
        """The certificate in the form that compiled look-ups take."""
        return pack_tables(self.problem, self.values, self.costate, self.velocities, self.winners)

    def __str__(self) -> str:
        reach = self.target is not None
        text = self.summary.describe(self.problem, reach, self.why_no_filter, self.proved)
        return "\n".join([text, *(f"Warning    {each}" for each in self.warnings)])

    def _rows(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        states = np.array(x, dtype=float, order="C")
        if states.shape[-1:] != (self.grid.ndim,):
            names = ", ".join(state.name for state in self.problem.states)
            raise InputError(
                f"got states of shape {states.shape}. The last axis must be ({names})."
            )
        return states.reshape(-1, self.grid.ndim), states.shape[:-1]
