"""The result of certification."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.total import with_known
from rddh_ros.certificate.contents import Contents
from rddh_ros.certificate.control import safe_controls
from rddh_ros.certificate.file import read_certificate, write_certificate
from rddh_ros.certificate.filter_sets import FilterSets
from rddh_ros.certificate.summary import CONSTRAINT_FUNCTION, STOP_OVERRIDDEN, Summary
from rddh_ros.certificate.tables import CertificateTables, pack_tables
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.problem.functions import cells_inside
from rddh_ros.problem.parts import Part, whole
from rddh_ros.problem.premises import cautious_readings
from rddh_ros.problem.regions import grid_of, reference_state
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.checker.safe_set import why_outdated
from rddh_ros.reachability import Grid
from rddh_ros.reachability.interpolation import gradients_at, value_without_a_state, values_at
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike


class Certificate(ABC):
    """A safe set, its proof, and the look-ups into it.

    Attributes:
        problem, summary: what was asked, and the facts about the result.
    """

    problem: Problem
    summary: Summary

    def __new__(cls, *_: Any, **__: Any) -> "Certificate":
        """Called by this name, as released programs may, it makes a `GridCertificate`."""
        return object.__new__(GridCertificate if cls is Certificate else cls)

    @staticmethod
    def load(path: PathLike) -> "Certificate":
        """Read a certificate. A damaged or newer file raises `InputError`."""
        problem, summary, parts = read_certificate(path)
        own = [(part, GridCertificate(**vars(contents))) for part, contents in parts]
        return own[0][1] if len(own) == 1 else JoinedCertificate(problem, summary, own)

    def save(self, path: PathLike) -> None:
        """Write the certificate atomically."""
        write_certificate(path, self.problem, self.summary, self.parts)

    @property
    @abstractmethod
    def parts(self) -> Sequence[tuple[Part, "GridCertificate"]]:
        """Each independent part of the problem, with its own certificate. There may be just one."""

    @abstractmethod
    def value(self, x: ArrayLike) -> Any:
        """Map (..., n) states to (...) values; 0 or more is safe.

        If the certificate is `proved`, that is a theorem given the declared bounds. It assumes that
        the state is known and that commands act at once; noise and delay are the filter's business.
        Off the grid, and for NaN or infinity, the value is finite and negative.

        Raises:
            InputError: the last axis does not have one entry per state. So do the next three.
        """

    @abstractmethod
    def gradient(self, x: ArrayLike) -> Array:
        """Map (..., n) states to the value's (..., n) gradient at the nearest state on the grid."""

    @abstractmethod
    def safe_control(self, x: ArrayLike) -> Array:
        """Map (..., n) states to the (..., m) inputs whose worst case raises the value most."""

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

    @property
    @abstractmethod
    def why_unproved(self) -> str:
        """Why the set is not proved, with the remedy; or an empty string if it is."""

    @property
    @abstractmethod
    def why_no_filter(self) -> str | None:
        """Why this certificate can only monitor, or None if it can filter too."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What a user should know of this certificate, beyond its summary."""

    @property
    def has_target(self) -> bool:
        """Whether it is of a reach-avoid problem."""
        return self.parts[0][1].target is not None

    @cached_property
    def grid(self) -> Grid:
        """The grid over all the states."""
        return grid_of(self.problem)

    @cached_property
    def blind_value(self) -> float:
        """The value of a state of which nothing is known."""
        depth = max(reference_state(part.problem).width for part, _ in self.parts)
        return value_without_a_state(depth)

    def __deepcopy__(self, memo: Any) -> "Certificate":
        """It never changes, and Gymnasium copies the arguments of each wrapper."""
        return self

    def __str__(self) -> str:
        text = self.summary.describe(self.problem, self.has_target, self.why_no_filter, self.proved)
        return "\n".join([text, *(f"Warning    {each}" for each in self.warnings)])

    def _rows(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        states = np.array(x, dtype=float, order="C")
        if states.shape[-1:] != (self.grid.ndim,):
            names = ", ".join(state.name for state in self.problem.states)
            raise InputError(
                f"got states of shape {states.shape}. The last axis must be ({names})."
            )
        return states.reshape(-1, self.grid.ndim), states.shape[:-1]


@dataclass(frozen=True, eq=False, repr=False)
class GridCertificate(Contents, Certificate):
    """The certificate of a problem that has one grid. `Contents` lists the attributes."""

    @property
    def parts(self) -> Sequence[tuple[Part, "GridCertificate"]]:
        return [(whole(self.problem), self)]

    def value(self, x: ArrayLike) -> Any:
        states, shape = self._rows(x)
        tables = self.tables
        return values_at(tables.grid, tables.values, tables.depth, states).reshape(shape)[()]

    def gradient(self, x: ArrayLike) -> Array:
        states, shape = self._rows(x)
        gradients = gradients_at(self.tables.grid, self.tables.values, states)
        return gradients.reshape(*shape, self.grid.ndim)

    def safe_control(self, x: ArrayLike) -> Array:
        states, shape = self._rows(x)
        return safe_controls(self.tables, states).reshape(*shape, len(self.problem.inputs))

    @cached_property
    def why_unproved(self) -> str:
        if self.proof is None:
            return "it is unproved. Run `rddh certify` again, without --no-proof."
        return why_outdated(self.problem, self.envelope, self.values, self.proof)

    @property
    def why_no_filter(self) -> str | None:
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
        found = cautious_readings(self.problem)
        if self.proof is not None and not self.proved:
            found = [f"The proof no longer counts: {self.why_unproved}"]
        return found + [STOP_OVERRIDDEN] * self.may_override_stop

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


class JoinedCertificate(Certificate):
    """The certificate of a problem with several independent parts. Its value is their least."""

    def __init__(
        self, problem: Problem, summary: Summary, parts: Sequence[tuple[Part, GridCertificate]]
    ) -> None:
        self.problem, self.summary, self._parts = problem, summary, parts

    @property
    def parts(self) -> Sequence[tuple[Part, GridCertificate]]:
        return self._parts

    def value(self, x: ArrayLike) -> Any:
        states, shape = self._rows(x)
        return self._values_of_parts(states).min(axis=0).reshape(shape)[()]

    def gradient(self, x: ArrayLike) -> Array:
        states, shape = self._rows(x)
        least = self._values_of_parts(states).argmin(axis=0)
        gradients = np.zeros(states.shape)
        for k, (part, own) in enumerate(self.parts):
            gradients[:, part.states] = own.gradient(states[:, part.states]) * (least == k)[:, None]
        return gradients.reshape(*shape, self.grid.ndim)

    def safe_control(self, x: ArrayLike) -> Array:
        states, shape = self._rows(x)
        controls = np.zeros((len(states), len(self.problem.inputs)))
        for part, own in self.parts:
            controls[:, part.inputs] = own.safe_control(states[:, part.states])
        return controls.reshape(*shape, len(self.problem.inputs))

    def _values_of_parts(self, states: Array) -> Array:
        return np.array([own.value(states[:, part.states]) for part, own in self.parts])

    @property
    def why_unproved(self) -> str:
        return next(filter(None, (own.why_unproved for _, own in self.parts)), "")

    @property
    def why_no_filter(self) -> str | None:
        return next(filter(None, (own.why_no_filter for _, own in self.parts)), None)

    @property
    def may_override_stop(self) -> bool:
        """Whether the filter of any part may answer zeros with motion."""
        return any(own.may_override_stop for _, own in self.parts)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for _, own in self.parts for text in own.warnings))

    @property
    def values(self) -> Array:
        """The values on the whole grid, which is seldom small enough for that."""
        return self._least_on_grid([own.values for _, own in self.parts])

    @property
    def constraint(self) -> Array:
        """The constraint on the whole grid, likewise."""
        return self._least_on_grid([own.constraint for _, own in self.parts])

    def _least_on_grid(self, tables: list[Array]) -> Array:
        sizes = limits.MAX_GRID_NODES, limits.BYTES_PER_NODE
        limits.check_size("grid nodes", self.grid.size, *sizes, "Use those of its `parts`.")
        axes = np.arange(self.grid.ndim)
        shapes = (
            np.where(np.isin(axes, part.states), self.grid.shape, 1) for part, _ in self.parts
        )
        return reduce(np.minimum, map(np.reshape, tables, shapes))
