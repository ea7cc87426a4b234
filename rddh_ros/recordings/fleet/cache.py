"""What was read from each recording, kept by content and settings.

The cache is an aid only: any trouble with it means reading the recording again.
"""

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import asdict, fields
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.bags.message_types import definition_digest
from rddh_ros.recordings.series import Request
from rddh_ros.recordings.sources import Source
from rddh_ros.recordings.trajectory import Recording, Trajectory
from rddh_ros.support.files import atomic_write, write_text

MAX_BYTES = 4 * 10**9
_SETTLED_NS = 2 * 10**9  # a younger file might change again within its timestamp's resolution
_PARTS = [field.name for field in fields(Trajectory)]
_NOT_FACTS = ("name", "trajectories", "set_aside")
_FACTS = [field.name for field in fields(Recording) if field.name not in _NOT_FACTS]


def fingerprint(source: Source) -> str | None:
    """Return a key that changes whenever a recording's files do, without reading them."""
    stats = [(str(path), path.stat()) for path in source.content()]
    if any(time.time_ns() - stat.st_ctime_ns < _SETTLED_NS for _, stat in stats):
        return None
    return _hash([(path, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in stats])


class Cache:
    """The entries for one request."""

    def __init__(self, folder: Path, request: Request) -> None:
        self.folder, self._definitions = folder, request.definitions
        self._settings = _hash([asdict(request), _reader_version()])

    def known_digest(self, fingerprint: str | None) -> str | None:
        """Return the content hash that was noted for a fingerprint."""
        with suppress(OSError, UnicodeError):
            return (self.folder / f"{fingerprint}.sha256").read_text() if fingerprint else None
        return None

    def note_digest(self, fingerprint: str | None, digest: str) -> None:
        if fingerprint:
            with suppress(InputError):
                write_text(self.folder / f"{fingerprint}.sha256", digest)

    def load(self, name: str, digest: str) -> Recording | None:
        """Return the recording with this content, under the name it has now.

        An entry counts only while its message types are defined as they were when it was read.
        """
        try:
            with (
                self._path(digest).open("rb") as stream,
                np.load(stream, allow_pickle=False) as entry,
            ):
                facts = json.loads(entry["facts"].tobytes())
                for kind, known in facts["definition_digests"].items():
                    if definition_digest(kind, self._definitions) != known:
                        return None
                parts = {
                    part: np.split(entry[part], np.cumsum(entry[f"{part}_sizes"])[:-1])
                    for part in _PARTS
                    if part in entry
                }
            runs = tuple(
                Trajectory(**dict(zip(parts, run, strict=True)))
                for run in zip(*parts.values(), strict=True)
            )
            return Recording(name, trajectories=runs, **facts | {"notes": tuple(facts["notes"])})
        except Exception:  # absent, or damaged in any of zipfile's and NumPy's ways
            return None

    def store(self, recording: Recording) -> None:
        facts = {key: getattr(recording, key) for key in _FACTS}
        arrays = {"facts": np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8)}
        for part in _PARTS:  # the trajectories of one recording all have the same parts
            values = [getattr(run, part) for run in recording.trajectories]
            if values and values[0] is not None:
                arrays[part] = np.concatenate(values)
                arrays[f"{part}_sizes"] = np.array(list(map(len, values)))
        with suppress(InputError), atomic_write(self._path(recording.sha256)) as stream:
            np.savez(stream, **arrays)  # type: ignore[arg-type]

    def trim(self) -> None:
        """Delete the oldest entries beyond `MAX_BYTES`."""
        with suppress(OSError):
            entries = [(path.stat(), path) for path in self.folder.glob("*.recording.npz")]
            total = 0
            for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                total += stat.st_size
                if total > MAX_BYTES:
                    path.unlink()

    def _path(self, digest: str) -> Path:
        return self.folder / f"{_hash([digest, self._settings])}.recording.npz"


@lru_cache(maxsize=1)
def _reader_version() -> str:
    """Hash the reading code itself, so that no entry outlives a correction to it."""
    here = Path(__file__).parents[1]
    code = [
        *sorted(here.rglob("*.py")),
        *sorted((here.parent / "problem").glob("*.py")),
        here.parent / "support/files.py",
    ]
    return _hash([version("rosbags"), *(path.read_text(encoding="utf-8") for path in code)])


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
