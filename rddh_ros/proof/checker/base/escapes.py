"""The proof as it is stored: cells of states, each with an escape."""

from dataclasses import dataclass, fields

import numpy as np

from rddh_ros.problem.premises import REVISION
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Escapes:
    """N cells of one lattice over the grid, and an escape from each.

    A *lattice* divides the ranges of the states into equal cells. An *escape* is an open-loop input
    sequence that keeps a whole cell safe. It has a few *legs*, and each leg holds one input for
    some steps of one duration. The S legs of all escapes are stored one after another.

    Attributes:
        lattice: the number of cells along each state.
        after: (N,) the seconds that each escape relies on after its end. In an avoid problem, the
            escape ends in cells that can stay safe for that long, which may be for ever. In a
            reach-avoid problem, it ends in cells that reach the target within that time, and 0
            means that it ends in the target itself.
        cells: (N,) flat indices into the lattice.
        legs: (N,) how many legs each escape has.
        inputs: (S,) each leg's input, as an index into the envelope's inputs.
        durations: (S,) the duration of its steps, as an index into `Proof.durations`.
        steps: (S,) how many steps it has.
    """

    lattice: tuple[int, ...]
    after: Array
    cells: Array
    legs: Array
    inputs: Array
    durations: Array
    steps: Array

    @staticmethod
    def join(groups: "list[Escapes]") -> "Escapes":
        """Concatenate groups of escapes that share a lattice."""
        names = [field.name for field in fields(Escapes) if field.name != "lattice"]
        parts = (np.concatenate([getattr(group, name) for group in groups]) for name in names)
        return Escapes(groups[0].lattice, *parts)

    def seconds(self, durations: Array) -> Array:
        """Return (N,) how long each escape takes."""
        owner = np.repeat(np.arange(len(self.cells)), self.legs)
        return np.bincount(owner, self.steps * durations[self.durations], len(self.cells))


@dataclass(frozen=True, eq=False)
class Proof:
    """All that the checker needs besides the problem, the envelope and the values.

    Attributes:
        lattice: the finest lattice, which subdivides every other. It subdivides the grid too,
            except along states that do not affect safety, where it has a single cell.
        durations: (D,) the seconds that a step may take.
        escapes: one group per lattice.
        allowed, goal: the cells, of a lattice of their own, that lie inside a Python constraint
            or target function. None without such a function.
        seal: a hash of the problem, the envelope and those cells, as they were when proved.
        revision: the version of the rules by which the problem was read; see `problem/premises.py`.
    """

    lattice: tuple[int, ...]
    durations: Array
    escapes: tuple[Escapes, ...]
    allowed: Array | None
    goal: Array | None
    seal: str
    revision: int = REVISION
