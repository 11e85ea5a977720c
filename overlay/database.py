"""SQLite with a schema version.

A finished transaction survives the death of the process. It survives a power cut once `sync`
has returned, and all who wait for that share one flush, off the event loop.
"""

import asyncio
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence, Sized
from contextlib import closing, contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from overlay.errors import LocalError, StorageError
from overlay.system.files import create_private, flush

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Row = TypeVar("Row", bound="DataclassInstance")

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_UNWRITABLE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
)
OLDEST_SQLITE = (3, 26)
_LOCK_WAIT_MS = 20  # the event loop stands still meanwhile
_SMALLEST_PAGE = 512
_ALWAYS_CHECKED_BYTES = 64 * 2**20  # a larger one is read through only after a query has met damage
_SIDE_FILES = ("", "-wal", "-shm")


class Database:
    """`migrations[n]` takes the schema from version n to n + 1. Released ones are never edited."""

    def __init__(self, path: Path, migrations: Sequence[str], cache_mib: int = 2) -> None:
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            needed = ".".join(map(str, OLDEST_SQLITE))
            raise LocalError(
                f"Kith needs SQLite {needed} or newer, and this Python has {sqlite3.sqlite_version}"
            )
        self._path = path
        self._suspect = Path(f"{path}.suspect")
        self._written = self._synced = 0
        self._syncing = asyncio.Lock()
        self.set_aside: Path | None = None
        try:
            if path.exists() and not self._is_sound(len(migrations)):
                self._set_aside()
            self._suspect.unlink(missing_ok=True)
            self._open(migrations)
            self._connection.execute(f"PRAGMA cache_size = -{cache_mib * 1024}")
            self._connection.execute(f"PRAGMA wal_autocheckpoint = {cache_mib * 500}")  # pages
        except (sqlite3.DatabaseError, OSError) as error:
            if _code(error) == sqlite3.SQLITE_BUSY:
                raise self._failed(error) from None
            raise StorageError(f"cannot open {path}: {error}; check its disk and permissions") from None

    def _is_sound(self, known_version: int) -> bool:
        """Read only, so that a database which we refuse stays untouched."""
        if (size := self._path.stat().st_size) % _SMALLEST_PAGE:  # SQLite would pad it with zeros
            return False
        try:
            with closing(read_only(self._path)) as probe:
                probe.execute("SELECT count(*) FROM sqlite_master")  # fails if the file was cut short
                if (version := probe.execute("PRAGMA user_version").fetchone()[0]) > known_version:
                    raise LocalError(
                        f"{self._path} was written by a newer Kith (schema {version}; this one knows "
                        f"{known_version}); upgrade Kith"
                    )
                if size > _ALWAYS_CHECKED_BYTES and not self._suspect.exists():
                    return True
                return bool(probe.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
        except sqlite3.DatabaseError as error:
            if _code(error) not in _DAMAGED:
                raise
            return False

    def _open(self, migrations: Sequence[str]) -> None:
        if not self._path.exists():
            os.close(create_private(self._path))
        self._connection = sqlite3.connect(self._path, isolation_level=None)
        self._connection.row_factory = sqlite3.Row
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        self._connection.execute("PRAGMA fullfsync = ON")  # which only macOS needs
        version = self.value("PRAGMA user_version")
        for number, script in enumerate(migrations[version:], start=version + 1):
            self._connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT;")
        self._connection.execute(f"PRAGMA busy_timeout = {_LOCK_WAIT_MS}")
        flush(self._path.parent)

    def _set_aside(self) -> None:
        self.set_aside = self._path.with_name(f"{self._path.name}.damaged-{time.time_ns()}")
        for suffix in _SIDE_FILES:
            if (file := Path(f"{self._path}{suffix}")).exists():
                file.rename(f"{self.set_aside}{suffix}")

    def close(self) -> None:
        self._connection.close()

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        try:
            return self._connection.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise self._failed(error) from None

    def row(self, query: str, *values: object) -> sqlite3.Row | None:
        rows = self.rows(query, *values)
        return rows[0] if rows else None

    def value(self, query: str, *values: object) -> Any:
        row = self.row(query, *values)
        return row[0] if row else None

    def write(self, statement: str, *values: object) -> None:
        with self.transaction():
            self._connection.execute(statement, values)

    def select(self, kind: type[Row], table: str, rest: str = "", *values: object) -> list[Row]:
        """Rows as a dataclass, whose fields name the columns."""
        columns = ", ".join(each.name for each in fields(kind))
        return [kind(*row) for row in self.rows(f"SELECT {columns} FROM {table} {rest}", *values)]

    def blob(self, query: str, *values: object) -> bytes | None:
        value = self.value(query, *values)
        return None if value is None else bytes(value)

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(query, *values)]

    def insert(self, table: str, /, **columns: object) -> int:
        """Returns the new row's number."""
        return self._put("INSERT", table, columns)

    def replace(self, table: str, /, **columns: object) -> None:
        self._put("REPLACE", table, columns)

    def _put(self, verb: str, table: str, columns: dict[str, object]) -> int:
        with self.transaction():
            statement = f"{verb} INTO {table} ({', '.join(columns)}) VALUES ({marks(columns)})"
            return self._connection.execute(statement, tuple(columns.values())).lastrowid or 0

    def update(self, table: str, id: object, /, **columns: object) -> None:
        """Of the row with this `id`."""
        changes = ", ".join(f"{name} = ?" for name in columns)
        self.write(f"UPDATE {table} SET {changes} WHERE id = ?", *columns.values(), id)

    @property
    def in_transaction(self) -> bool:
        return self._connection.in_transaction

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. An inner one joins the outer; nothing may be awaited inside."""
        if self._connection.in_transaction:
            yield
            return
        try:
            self._connection.execute("BEGIN")
            yield
            self._connection.execute("COMMIT")
            self._written += 1
        except sqlite3.DatabaseError as error:
            raise self._failed(error) from None
        finally:
            self._connection.rollback()

    async def sync(self) -> None:
        wanted = self._written
        async with self._syncing:
            if self._synced < wanted:
                written = self._written
                try:
                    await asyncio.to_thread(flush, Path(f"{self._path}-wal"))
                except OSError as error:
                    raise self._failed(error) from None
                self._synced = written

    def _failed(self, error: Exception) -> Exception:
        """Any other error than the disk's is our bug, and stays as it is."""
        if _code(error) in _DAMAGED:
            with suppress(OSError):
                self._suspect.touch(0o600)
            return StorageError(f"{self._path} is damaged; start the daemon again, and it is set aside")
        if _code(error) == sqlite3.SQLITE_BUSY:
            return StorageError(f"{self._path} is locked by another program; close that program")
        if isinstance(error, OSError) or _code(error) in _UNWRITABLE:
            return StorageError(f"cannot write {self._path}: {error}; free some space on its disk")
        return error


def read_only(path: Path) -> sqlite3.Connection:
    uri = path.absolute().as_uri()
    if not uri.startswith("file:///"):  # SQLite takes a network drive's host only as part of the path
        uri = uri.replace("file://", "file:////", 1)
    return sqlite3.connect(f"{uri}?mode=ro", uri=True)


def marks(values: Sized) -> str:
    return ", ".join("?" * len(values))


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
