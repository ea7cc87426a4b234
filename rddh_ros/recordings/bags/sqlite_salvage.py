"""Rescues the messages of a `.db3` file that is cut off or damaged.

SQLite finds rows through index pages that it writes after the rows themselves, so a cut hides rows
that are still there, and its `.recover` command is missing from some builds. Here the pages are
read one by one instead. Their layout is at https://www.sqlite.org/fileformat2.html.
"""

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type
_SMALL_TABLES = ("schema", "topics", "message_definitions")


def is_cut_off(file: Path) -> bool:
    """Whether a database is shorter than its header says."""
    with file.open("rb") as stream:
        header = stream.read(100)
    if len(header) < 100 or not header.startswith(MAGIC):
        return False
    return file.stat().st_size < _page_size(header) * int.from_bytes(header[28:32], "big")


def salvage_database(file: Path, target: Path) -> None:
    """Write a sound database with the topics of a damaged one, and each message that is whole."""
    patched = target.with_suffix(".patched")
    shutil.copyfile(file, patched)
    with patched.open("r+b") as stream, closing(sqlite3.connect(target)) as new:
        header = stream.read(100)
        pages = file.stat().st_size // _page_size(header)
        stream.truncate(pages * _page_size(header))
        stream.seek(28)
        stream.write(pages.to_bytes(4, "big"))  # or SQLite refuses to read any table
        stream.flush()
        _copy_tables(patched, new)
        new.executemany(
            "INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)", _messages(stream, header, pages)
        )
        new.commit()
    patched.unlink()


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else max(size, 512)


def _copy_tables(source: Path, new: sqlite3.Connection) -> None:
    new.execute("CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
    with closing(sqlite3.connect(f"{source.as_uri()}?immutable=1", uri=True)) as old:
        old.execute("PRAGMA writable_schema = ON")  # forgives an index that lies past the cut
        for table in _SMALL_TABLES:
            columns = [row[1] for row in old.execute(f"PRAGMA table_info({table})")]
            if columns and all(map(str.isidentifier, columns)):
                new.execute(f"CREATE TABLE {table} ({', '.join(columns)})")
                with suppress(sqlite3.DatabaseError):  # keep the rows before the damage
                    new.executemany(
                        f"INSERT INTO {table} VALUES ({', '.join('?' * len(columns))})",
                        old.execute(f"SELECT * FROM {table}"),
                    )


def _messages(stream: BinaryIO, header: bytes, pages: int) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield the id, topic, time and data of each row that has the shape of a message."""
    size = _page_size(header)

    def read_page(number: int) -> bytes:
        if not 1 < number <= pages:
            raise ValueError("the page lies past the cut")
        stream.seek((number - 1) * size)
        return stream.read(size - header[20])  # without the bytes reserved for extensions

    for page in map(read_page, range(2, pages + 1)):
        count = int.from_bytes(page[3:5], "big")
        if page[0] != _TABLE_LEAF or 8 + 2 * count > len(page):
            continue
        for cell in struct.unpack_from(f">{count}H", page, 8):
            with suppress(ValueError, LookupError):
                length, position = _varint(page, cell)
                row_id, position = _varint(page, position)
                end = position + _bytes_on_page(length, len(page))
                record, link = bytearray(page[position:end]), page[end : end + 4]
                while len(record) < length <= pages * size:
                    overflow = read_page(int.from_bytes(link, "big"))
                    if not any(overflow):
                        raise ValueError("the page was never written")
                    record += overflow[4:]
                    link = overflow[:4]
                if row_id < 2**63:
                    yield row_id, *_message(bytes(record[:length]))


def _bytes_on_page(length: int, usable: int) -> int:
    """Return how much of a record lies on its own page; the rest is on overflow pages."""
    most, least = usable - 35, (usable - 12) * 32 // 255 - 23
    if length <= most:
        return length
    filling = least + (length - least) % (usable - 4)
    return filling if filling <= most else least


def _message(record: bytes) -> tuple[int, int, bytes]:
    """Decode the columns (id, topic_id, timestamp, data). Raise for a row of another table."""
    body, position = _varint(record, 0)
    kinds = []
    for _ in range(4):
        kind, position = _varint(record, position)
        kinds.append(kind)
    if position != body or kinds[0] != 0:
        raise ValueError("no message")
    numbers = []
    for kind in kinds[1:3]:
        end = body + _INTEGER_BYTES[kind]
        numbers.append(1 if kind == 9 else int.from_bytes(record[body:end], "big", signed=True))
        body = end
    if kinds[3] != 12 + 2 * (len(record) - body):  # the serial type of a blob of that length
        raise ValueError("no message")
    return numbers[0], numbers[1], record[body:]


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """Return a variable-length integer, and the position after it."""
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9
