"""The `bounds` section of a problem file."""

from collections.abc import Sequence

import numpy as np

from rddh_ros.problem.document import Entry
from rddh_ros.problem.known import largest_rates
from rddh_ros.problem.model import Bounds, HeldOut, Input, Known, State
from rddh_ros.support.arrays import Array

_KEYS = (
    "form",
    "lipschitz_state",
    "lipschitz_input",
    "lipschitz_disturbance",
    "disturbance",
    "recorded_disturbance",
    "max_rate",
    "estimated",
    "checked",
)
_SLOWEST = 1e-9  # of its range per second: the `max_rate` of a state that never changes


def read_bounds(
    entry: Entry, known: Known, states: Sequence[State], inputs: Sequence[Input]
) -> Bounds:
    """Parse the section. A state whose remainder is `within` a bound needs nothing from it.

    Known rates and limits are per state, so beside them a ball is taken for the box round it.
    """
    keys, n, m = entry.mapping(_KEYS), len(states), len(inputs)
    form, optional = keys["form"].choice(("box", "ball")), known.has_within

    def vector(key: str, size: int | None, per: str) -> Array:
        return keys[key].vector(size, per) if form == "box" else _filled(keys[key], size or 1)

    def matrix(key: str, columns: int, per: str) -> Array:
        if not keys[key] and optional.all():
            return np.full((n, columns), np.nan)
        if form == "ball":
            return _filled(keys[key], (n, columns))
        return keys[key].matrix(optional, columns, per)

    if keys["lipschitz_input"] and not m:
        keys["lipschitz_input"].fail("the problem has no inputs. Remove it, or add `inputs`.")
    gain = np.zeros((n, 1))
    disturbance = np.zeros(1)
    recorded = np.zeros(1)
    if keys["disturbance"] or keys["lipschitz_disturbance"] or keys["recorded_disturbance"]:
        disturbance = recorded = vector("disturbance", None, "disturbance")
        if keys["recorded_disturbance"]:
            recorded = vector("recorded_disturbance", len(disturbance), "disturbance")
        gain = np.zeros((n, len(disturbance)))
        if keys["lipschitz_disturbance"] or disturbance.any() or recorded.any():
            gain = matrix("lipschitz_disturbance", len(disturbance), "disturbance")
    by_state = matrix("lipschitz_state", n, "state")
    by_input = matrix("lipschitz_input", m, "input") if keys["lipschitz_input"] else None

    # A row that is missing says nothing, and then the data cannot be carried to other states.
    missing = np.isnan(by_state).any(axis=1) | np.isnan(gain[:, disturbance + recorded > 0]).any(1)
    by_state, gain = np.nan_to_num(by_state), np.nan_to_num(gain)
    # Beside `within`, rows of nothing but zeros only hold the place.
    declared = ~optional | by_state.any(axis=1) | (gain @ (disturbance + recorded) > 0)
    if by_input is not None:
        missing = missing | np.isnan(by_input).any(axis=1)
        by_input = np.nan_to_num(by_input)
        declared |= by_input.any(axis=1)
    learned = declared & ~missing
    if m and not learned.any():
        by_input = np.zeros((n, m))
    max_rate = _max_rate(keys["max_rate"], form, optional)
    derived = max_rate == 0
    ranges = np.array([state.range for state in states] + [command.range for command in inputs])
    implied = np.maximum(largest_rates(known, ranges), _SLOWEST * np.diff(ranges[:n])[:, 0])
    return Bounds(
        form="box" if known.given.any() or any(any(s.limit) for s in states) else form,
        lipschitz_state=by_state,
        lipschitz_input=by_input,
        lipschitz_disturbance=gain,
        disturbance=disturbance,
        recorded_disturbance=recorded,
        max_rate=np.where(derived, implied, max_rate),
        learned=learned,
        incomplete=declared & missing,
        derived=derived,
        estimated=keys["estimated"].flag(),
        checked=_held_out(keys["checked"]) if keys["checked"] else None,
    )


def _held_out(entry: Entry) -> HeldOut:
    minutes, breaches, recordings = entry.mapping(("minutes", "breaches", "recordings")).values()
    return HeldOut(minutes.positive(), round(breaches.nonnegative()), round(recordings.positive()))


def _filled(entry: Entry, shape: int | tuple[int, int]) -> Array:
    return np.full(shape, entry.nonnegative("one number, 0 or more, since bounds.form is ball"))


def _max_rate(entry: Entry, form: str, optional: Array) -> Array:
    """Return (n,) bounds, with 0 where an `optional` one is left out."""
    n = len(optional)
    if not entry and optional.all():
        return np.zeros(n)
    if form == "ball":
        rates, optional = _filled(entry, n), np.zeros(n, dtype=bool)
    elif isinstance(entry.value, list | tuple):
        pairs = zip(entry.items(f"a list of {n} numbers, one per state", n), optional, strict=True)
        rates = np.array(
            [each.nonnegative() if each or not spare else 0.0 for each, spare in pairs]
        )
    else:
        rates = entry.vector(n, "state")
    if not ((rates > 1e-15) | optional).all():
        entry.fail(
            "found 0. Give a bound above 0 on how fast each state can change. For one that never "
            "does, give `known` with {rate: 0, within: 0}."
        )
    return np.where(rates > 1e-15, rates, 0.0)
