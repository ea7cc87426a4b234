"""The errors that users see. Each message names the file, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class RddhError(Exception):
    """An expected failure: shown as its message, without a traceback."""

    exit_code = 2


class InputError(RddhError, ValueError):
    """A file, argument or parameter cannot be used."""


class NotCertifiedError(RddhError):
    """The input is usable and the answer is no."""

    exit_code = 1


class ContradictionError(NotCertifiedError):
    """The recordings prove the declared bounds false."""


class EmptySafeSetError(NotCertifiedError):
    """No state could be certified."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choices nearest to a mistyped word, or else the first few."""
    options = list(choices)
    near = get_close_matches(word, options, n=3)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not options:
        return "There is none to choose from."
    return f"Choose from {', '.join(options[:12])}{', ...' if len(options) > 12 else ''}."
