"""Which files make up which recordings."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rddh_ros.errors import InputError, suggest
from rddh_ros.support.files import PathLike

Kind = Literal["ros1", "ros2", "csv", "ulog"]

_ROS2 = re.compile(r"(?P<stem>.*?)(_(?P<part>\d+))?\.(mcap|db3)(\.zstd)?", re.IGNORECASE)
_MAGIC: dict[bytes, Kind] = {b"#ROSBAG": "ros1", b"\x89MCAP": "ros2", b"SQLite format 3": "ros2"}
_MAGIC |= {b"ULog\x01\x12\x35": "ulog"}
_NO_DATA = {".md", ".rst", ".html", ".pdf", ".png", ".jpg", ".jpeg", ".svg", ".pgm", ".mp4"}
_NO_DATA |= {".yaml", ".yml", ".xml", ".rviz", ".py", ".sh", ".msg"}


@dataclass(frozen=True)
class Source:
    """One recording: its name as the user gave it, and its files in order, by absolute path."""

    name: str
    kind: Kind
    files: tuple[Path, ...]
    metadata: Path | None = None

    def content(self) -> list[Path]:
        """Return every file that has a say in what is read."""
        logs = [log for file in self.files if (log := pending_log(file))]
        return [*self.files, *logs, *([self.metadata] if self.metadata else [])]

    def digest(self) -> str:
        """Return the SHA-256 of those files, one after another."""
        digest = hashlib.sha256()
        for path in self.content():
            with path.open("rb") as stream:
                while block := stream.read(1 << 20):
                    digest.update(block)
        return digest.hexdigest()


def pending_log(database: Path) -> Path | None:
    """Return the write-ahead log of a database, if it may hold messages not yet in there."""
    log = database.with_name(f"{database.name}-wal")
    return log if log.is_file() and log.stat().st_size else None


def find_sources(path: PathLike) -> list[Source]:
    """Return the recordings at a path: a file, a bag's folder, or a folder of any of those."""
    given = Path(path)
    try:
        if given.name == "metadata.yaml" and given.is_file():
            given = given.parent
        if given.is_file():
            return [_single(given)]
        if not given.is_dir():
            siblings = [p.name for p in given.parent.iterdir()] if given.parent.is_dir() else []
            hint = suggest(given.name, sorted(siblings)) if siblings else "Check the path."
            raise InputError(f"{path}: no such file or folder. {hint}")
        found = _in_folder(given, set())
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if not found:
        raise InputError(f"{path}: no recording in here. Give bags, .ulg or .csv files.")
    # Beside bags, CSV files are more likely exports or results than recordings.
    return [source for source in found if source.kind != "csv"] or found


def skipped_files(path: PathLike, read: set[Path]) -> list[Path]:
    """Return the files below a given folder that are not among the resolved paths in `read`.

    Certificates, a database's index and hidden files other than recordings are not listed.
    """
    skipped, seen = [], set()
    for folder, folders, names in os.walk(path, followlinks=True):
        here = Path(folder)
        if here.resolve() in seen:  # a link back up
            folders.clear()
            continue
        seen.add(here.resolve())
        folders.sort()
        for file in sorted((here / name for name in names), key=_natural):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if hidden and (file.name.startswith("._") or not _has_recording_name(file)):
                continue
            # A bag's reader uses its -wal file, and the unpacked twin of a .zstd file.
            twin = file.with_name(re.sub(r"(-wal|-shm|\.zstd)$", "", file.name) or file.name)
            if file.suffix != ".rddh" and not {_real(file), _real(twin)} & read:
                skipped.append(file)
    return skipped


def may_hold_data(file: Path) -> bool:
    """Whether a file might be a recording in some form. Pictures, settings and prose are not."""
    if _has_recording_name(file):
        return True
    if file.suffix.lower() in _NO_DATA or not file.is_file():
        return False
    try:
        with file.open("rb") as stream:
            head = stream.read(4096)
    except OSError:
        return True
    return b"\0" in head or 4 * len(re.findall(rb"\d", head)) > len(head)


def _real(file: Path) -> Path:
    return Path(os.path.realpath(file))  # unlike `resolve`, this survives a link to itself


def _has_recording_name(file: Path) -> bool:
    return bool(re.search(r"\.(mcap|db3|bag|ulg|csv|tsv)\b", file.name, re.IGNORECASE))


def _kind_of(file: Path) -> Kind:
    """Go by the file's first bytes, and failing that by its name."""
    with file.open("rb") as stream:
        head = stream.read(16)
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
    if _ROS2.fullmatch(file.name):
        return "ros2"
    return "ros1" if _is_ros1(file) else "csv"


def _single(file: Path) -> Source:
    return Source(str(file), _kind_of(file), (file.absolute(),))


def _is_ros1(file: Path) -> bool:
    return file.name.lower().endswith((".bag", ".bag.active"))


def _natural(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _in_folder(folder: Path, seen: set[Path]) -> list[Source]:
    if folder.resolve() in seen:  # a link back up
        return []
    seen.add(folder.resolve())
    entries = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=_natural)
    storage = [p for p in entries if p.is_file() and _ROS2.fullmatch(p.name)]
    storage = [p for p in storage if p.suffix != ".zstd" or p.with_suffix("") not in storage]
    metadata = folder / "metadata.yaml"
    if storage and metadata.is_file():
        files = tuple(p.absolute() for p in storage)
        found = [Source(str(folder), "ros2", files, metadata.absolute())]
    elif metadata.is_file() and "rosbag2" in metadata.read_text(errors="replace")[:200]:
        raise InputError(
            f"{folder}: the bag has metadata but no .mcap or .db3 file. Copy it again."
        )
    else:
        found = _without_metadata(folder, storage)
    for entry in entries:
        if entry.is_dir():
            found += _in_folder(entry, seen)
        elif _is_ros1(entry) or entry.suffix.lower() in (".csv", ".tsv", ".ulg"):
            found.append(_single(entry))
    return found


def _without_metadata(folder: Path, storage: list[Path]) -> list[Source]:
    """Join name_0, name_1, ... into one bag if the folder holds nothing else."""
    matches = [match for p in storage if (match := _ROS2.fullmatch(p.name))]
    numbered = [match["part"] for match in matches] == [str(i) for i in range(len(storage))]
    if numbered and len({match["stem"] for match in matches}) == 1:
        return [Source(str(folder), "ros2", tuple(p.absolute() for p in storage))]
    return [_single(file) for file in storage]
