"""Reading text as people save it, and writing files atomically."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rddh_ros.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Decode a text file as its byte-order mark says, else as UTF-8, else as Windows-1252.

    A wrong guess of code page can garble a name, which then fails to match, but never a number.
    """
    try:
        size = path.stat().st_size
        if size > max_bytes:
            raise InputError(
                f"{path}: its {size / 1e6:,.0f} MB would need about {10 * size / 1e9:,.2f} GB of "
                f"memory; the limit is {max_bytes / 1e6:,.0f} MB. Check the path, or split it."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    for encoding in _likely_encodings(data):
        with suppress(UnicodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not a text file. Check the path, or save it as UTF-8.")


def count_lines(path: Path, max_bytes: int) -> tuple[int, int]:
    """Return a text file's lines and bytes, in little memory. Zeros if `read_text` would refuse."""
    newlines = returns = size = 0
    with suppress(OSError), path.open("rb") as stream:
        while path.stat().st_size <= max_bytes and (block := stream.read(1 << 22)):
            newlines += block.count(b"\n")
            returns += 0 if newlines else block.count(b"\r")
            size += len(block)
    return newlines or returns, size


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[:2].count(0) == 1:  # UTF-16 without its mark
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is whole and on disk."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{target}: cannot write it ({error.strerror}). Choose another path, or free space."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def cache_folder() -> Path:
    """Return `RDDH_CACHE_DIR`, or else the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("RDDH_CACHE_DIR") or Path(home, "rddh_ros"))


def refuse_overwrite(output: PathLike, inputs: list[PathLike]) -> None:
    """Raise unless writing `output` leaves the input files, and those in input folders, intact."""
    target = Path(output).resolve()
    if target.is_dir():
        raise InputError(f"{output}: the output is a folder. Give a file name.")
    for source in (Path(path).resolve() for path in inputs):
        inside = source in target.parents and target.suffix not in (".rddh", ".html")
        if target.exists() and (target == source or inside):
            raise InputError(f"{output}: the output would replace an input. Choose another name.")
