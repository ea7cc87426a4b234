"""The errors that users see. Each message names the file, the cause and the remedy."""

import os
import sys
import traceback
from collections.abc import Callable, Iterable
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


class ProofError(NotCertifiedError):
    """A certificate's proof is missing, or does not hold."""


def exit_code_of(program: str, work: Callable[[], int], on_crash: int = 2) -> int:
    """Run a program's work, and turn any failure into a short message and an exit code.

    Python exits 1 on a crash, which a script would take for the answer "no".
    """
    try:
        return work()
    except RddhError as error:
        message, code = str(error), error.exit_code
    except MemoryError:  # print only after this block, which keeps the work's memory alive
        message, code = "out of memory. Use fewer grid points or recordings.", 2
    except Exception as error:
        if os.environ.get("RDDH_DEBUG"):
            traceback.print_exc()
        message = (
            f"internal error: {type(error).__name__}: {error}\n"
            "Please report it. With RDDH_DEBUG=1 set, it prints where this happened."
        )
        code = on_crash
    print(f"{program}: {message}", file=sys.stderr)
    return code


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choices nearest to a mistyped word, or else the first few."""
    options = list(choices)
    near = get_close_matches(word, options, n=3)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not options:
        return "There is none to choose from."
    return f"Choose from {', '.join(options[:12])}{', ...' if len(options) > 12 else ''}."
