"""The units that column names state, and their conversion to the problem's.

Pint takes about half a second to start, so it is loaded only when two units are spelled apart.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from rddh_ros.support.arrays import Array

NANOSECONDS = {
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600 * 10**9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60 * 10**9),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 10**9),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 10**3),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1),
}
# After an underscore, only these count. In `flow_in` and `x_d` the ending is no unit.
_ENDINGS = ("mm", "cm", "km", "ft", "deg", "rad", "rpm", "kph", "mph")
_BRACKETS = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[((?!\d+\])[^\[\]]*)\])")
# Names with small powers, and no other numbers: Pint would work out 9**9**9.
_FACTOR = r"(?:[^\W\d]|[°%])+(?:\^-?\d)?"
_PLAIN = re.compile(rf"(?:1|{_FACTOR})(?:(?: ?[*/] ?| ){_FACTOR}){{0,5}}")


class UnitError(ValueError):
    """One unit cannot be converted to another."""


def split_unit(name: str) -> tuple[str, str]:
    """Return a column's name without its final brackets, and what those hold."""
    match = _BRACKETS.fullmatch(name.strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match else (name, "")


def stated_unit(name: str) -> str:
    """Return the unit in a name such as `x (ft)`, `x [ft]` or `x_ft`, or an empty string."""
    unit = split_unit(name)[1]
    ending = re.search(r"[\s_/](\w+?)$", name.lower().replace("_", " "))
    if not unit and ending and ending[1] in _ENDINGS:
        return ending[1]
    return "" if unit == "-" else unit


def split_time_unit(name: str) -> tuple[str, str]:
    """As `split_unit`, for a time column, which may also be named like `time_ms`."""
    bare, unit = split_unit(name)
    ending = re.fullmatch(r"(.*?)[\s_/]+([^\W\d_]+)", _normal(name).lower())
    return (ending[1], ending[2]) if ending and ending[2] in NANOSECONDS else (bare, unit)


def nanoseconds_in(name: str) -> int | None:
    """Return the nanoseconds in the unit that a time column's name states, if it states one.

    Raises:
        UnitError: what it states is no unit of time.
    """
    unit = split_time_unit(name)[1]
    known = NANOSECONDS.get(_normal(unit or name).lower())
    if known or unit.lower() in ("", "utc", "unix", "epoch"):
        return known
    count = round(float(convert(1.0, unit, "ns")))
    if count < 1:
        raise UnitError(f"{unit!r} is finer than a nanosecond")
    return count


def is_unit(text: str) -> bool:
    """Whether Pint knows this unit."""
    return _parse(text) is not None


def convert(values: Array | float, unit: str, wanted: str) -> Any:
    """Return values in another unit.

    Raises:
        UnitError: a unit is unknown, or the two measure different things.
    """
    if unit == wanted or (unit.isupper() and unit.lower() == wanted):
        return values
    source, target = _parse(unit), _parse(wanted)
    if source is None or target is None:
        raise UnitError(f"{unit if source is None else wanted!r} is not a known unit")
    registry = _registry()
    try:
        # Root units keep the radian, so that Hz is not taken for rad/s, nor % for an angle.
        if registry.get_root_units(source)[1] == registry.get_root_units(target)[1]:
            return registry.Quantity(values, source).to(target).magnitude
    except (TypeError, ValueError, ArithmeticError):  # such as degrees Celsius in a product
        pass
    raise UnitError(f"{unit!r} cannot be converted to {wanted!r}")


def _normal(text: str) -> str:
    """Give the micro sign, superscripts and the minus sign one spelling."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()


@lru_cache(maxsize=1)
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    text = _normal(text).replace("**", "^").replace("·", "*")
    text = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text)  # m/s2 and m s-1
    if len(text) > 60 or not _PLAIN.fullmatch(text):
        return None
    try:
        return _registry().parse_units(text)
    except Exception:  # Pint's parser fails in several ways
        return None
