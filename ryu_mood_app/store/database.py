"""The SQLite file: a snapshot, then the changes since, one row for each commit.

A commit is one statement however many demands it holds. Row-by-row inserts on a system thread would each
wait for the interpreter lock, 5 ms a time while the controller is busy.
"""

from __future__ import annotations

import os
import secrets
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from msgspec.structs import replace

from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding

_APPLICATION_ID = 0x4D4F4F44  # "MOOD"
_SCHEMA = f"""
    PRAGMA auto_vacuum = FULL;
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {encoding.VERSION};
    CREATE TABLE meta (secret BLOB NOT NULL);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, crc32 INTEGER NOT NULL, changes BLOB NOT NULL);
"""
_DEMANDS_PER_ROW = 5000
_INSERT = "INSERT INTO journal (crc32, changes) VALUES (?, ?)"


class Database:
    """Loads the file into `state`. After that, its methods block and raise `sqlite3.Error`."""

    def __init__(self, path: Path, state: State) -> None:
        self.path = path
        self.growth = encoding.Growth()
        try:
            if not path.exists():
                _create(path)
            self._db = sqlite3.connect(path, check_same_thread=False, timeout=2)
        except (OSError, sqlite3.Error) as error:
            raise StartupError(
                f"cannot open the database {path}: {error}; check the disk and the folder's permissions"
            ) from None
        try:
            self._load(state)
        except StartupError:
            self._db.close()
            raise
        except (sqlite3.Error, ValueError, TypeError) as error:
            self._db.close()
            if "locked" in str(error):
                raise StartupError(f"the database {path} is locked by another program; close it") from None
            raise StartupError(
                f"the database {path} is damaged ({' '.join(str(error).split())}) and was left as it is; "
                "restore a backup, or move it away to start empty"
            ) from None

    def _load(self, state: State) -> None:
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise ValueError("it is not a ryu-mood-app database")
        (self.version,) = self._db.execute("PRAGMA user_version").fetchone()
        if not encoding.VERSION <= self.version <= encoding.NEWEST_VERSION:
            raise StartupError(
                f"the database {self.path} has format {self.version}, newer than this release's "
                f"{encoding.NEWEST_VERSION}, and was left as it is; "
                "upgrade ryu-mood-app or set another state_dir"
            )
        if (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
            raise ValueError(verdict)
        if not os.access(self.path, os.W_OK):
            raise StartupError(f"the database {self.path} is read-only; make it writable for this user")
        (self.secret,) = self._db.execute("SELECT secret FROM meta").fetchone()
        for number, data in self._records():
            for change in encoding.decode(data):
                state.apply(change, number)
            self.growth.add(len(data))
        # A rollback journal keeps everything in one file, which opens and reads even on a full disk.
        self._db.execute("PRAGMA journal_mode = TRUNCATE")
        self._db.execute("PRAGMA synchronous = FULL")

    def _value(self, query: str) -> object:
        return self._db.execute(query).fetchone()[0]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        for number, crc32, data in self._db.execute("SELECT * FROM journal ORDER BY number"):
            if zlib.crc32(data) != crc32:
                raise ValueError(f"record {number} fails its checksum")
            yield number, data

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """Early releases of Python 3.9 leave a failed commit open, and the next commit would store it."""
        try:
            yield
            self._db.commit()
        except BaseException:
            self._db.rollback()
            raise

    def append(self, data: bytes, version: int) -> None:
        """`version` is the one that `data` needs."""
        with self._transaction():
            self._db.execute(_INSERT, (zlib.crc32(data), data))
            if version > self.version:  # after the INSERT, which begins the transaction
                self._db.execute(f"PRAGMA user_version = {version:d}")
        self.version = max(self.version, version)
        self.growth.add(len(data))

    def replace_all(self, snapshot: Change) -> None:
        """Replace the journal by a snapshot. Several rows keep memory low and let other threads run."""
        self.growth, size = self.growth.restarted(), 0  # a failure is then not retried at once
        version = encoding.version_needed([snapshot])
        chunks = [replace(snapshot, put=[])]
        chunks += [
            Change(snapshot.put[at : at + _DEMANDS_PER_ROW])
            for at in range(0, len(snapshot.put), _DEMANDS_PER_ROW)
        ]
        with self._transaction():
            last_old = self._value("SELECT max(number) FROM journal")
            for chunk in chunks:
                data = encoding.encode([chunk])
                size += len(data)
                self._db.execute(_INSERT, (zlib.crc32(data), data))
            self._db.execute("DELETE FROM journal WHERE number <= ?", (last_old,))
            self._db.execute(f"PRAGMA user_version = {version:d}")
        self.version = version
        self.growth = encoding.Growth(size)

    def probe(self, size: int) -> None:
        """Fail as a record of this size would, and leave nothing."""
        with self._transaction():
            padding = b"[%b]" % (b" " * size)
            number = self._db.execute(_INSERT, (zlib.crc32(padding), padding)).lastrowid
        with self._transaction():
            self._db.execute("DELETE FROM journal WHERE number = ?", (number,))

    def close(self) -> None:
        self._db.close()


def _create(path: Path) -> None:
    """Build the file under another name and then rename it, so that an empty one can only mean damage."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    draft.touch(mode=0o600)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(_SCHEMA)
        db.execute("INSERT INTO meta VALUES (?)", (secrets.token_bytes(32),))
        db.commit()
    # SQLite would apply a journal that was left by an earlier database of this name.
    Path(f"{path}-journal").unlink(missing_ok=True)
    draft.rename(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
