"""Readable copies of storage files that rosbags cannot open as they are. Originals stay intact."""

import shutil
import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from rddh_ros.recordings.bags import sqlite_salvage
from rddh_ros.recordings.sources import pending_log

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # opcode and length
_FOOTER, _CHUNK, _DATA_END = 0x02, 0x06, 0x0F
_UNCOMPRESSED_CHUNK_HEADER = 40
CUT_OFF = "is cut off, as by a power loss; what it still holds was read"


def decompress_message(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages, which no CDR message can be mistaken for."""
    return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data


def readable(file: Path, scratch: Path, damaged: bool = False) -> tuple[Path, bool]:
    """Return a path in the empty folder `scratch` for rosbags, and whether the file is cut off.

    With `damaged`, a database is salvaged even if it has its full length.
    """
    whole = True
    if _head(file).startswith(_ZSTD_MAGIC):
        whole = _decompress(file, scratch / "plain")
        file = scratch / "plain"
    if _head(file).startswith(_MCAP_MAGIC[:5]):
        path = scratch / "storage.mcap"
        with file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - len(_MCAP_MAGIC), 1))
            if stream.read() != _MCAP_MAGIC:
                _salvage_mcap(stream, file.stat().st_size, path)
                return path, True
    else:
        path = scratch / "storage.db3"
        if log := pending_log(file):  # rosbags would silently ignore it
            shutil.copyfile(file, path)
            shutil.copyfile(log, scratch / "storage.db3-wal")
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return path, False
        if sqlite_salvage.is_cut_off(file) or (damaged and _head(file) == sqlite_salvage.MAGIC):
            sqlite_salvage.salvage_database(file, path)
            return path, True
    path.symlink_to(file)  # rosbags goes by the suffix, and puts the path in a URI unescaped
    return path, not whole


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _decompress(file: Path, target: Path) -> bool:
    with zstd.open(file) as source, target.open("wb") as out:
        try:
            shutil.copyfileobj(source, out, 1 << 16)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def _salvage_mcap(stream: BinaryIO, size: int, target: Path) -> None:
    """Copy the whole records of the data section, and close it with a footer without an index."""
    stream.seek(len(_MCAP_MAGIC))
    with target.open("wb") as out:
        out.write(_MCAP_MAGIC)
        while len(head := stream.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode in (0, _FOOTER, _DATA_END):
                break
            if length <= size - stream.tell():
                out.write(head + stream.read(length))
                continue
            # An uncompressed chunk is itself a row of records, so carry on inside it.
            if opcode != _CHUNK or stream.read(_UNCOMPRESSED_CHUNK_HEADER)[28:32] != bytes(4):
                break
        out.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP_MAGIC)
