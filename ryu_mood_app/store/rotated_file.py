"""A file of lines that is rotated by size, and never keeps half a line."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path


class RotatedFile:
    """It is opened for each write, so it may be moved or deleted freely."""

    def __init__(self, path: Path, max_bytes: int, backups: int) -> None:
        self.path = path
        self._max_bytes = max_bytes
        self._backups = backups

    def parts(self) -> list[Path]:
        """The file and the names of its backups, newest first."""
        return [self.path, *(Path(f"{self.path}.{number + 1}") for number in range(self._backups))]

    def append(self, lines: bytes) -> str | None:
        """Write all of these lines or none. Returns the cause of a failure."""
        try:
            if self.path.is_file() and self.path.stat().st_size > max(0, self._max_bytes - len(lines)):
                self._rotate()
            with self.path.open("a+b", buffering=0) as file:
                size = _drop_torn_line(file.fileno())
                rest = memoryview(lines)
                try:
                    while rest:
                        rest = rest[file.write(rest) :]
                except OSError:
                    file.truncate(size)
                    raise
        except OSError as error:
            return f"cannot write to {self.path}: {error.strerror}"
        return None

    def drop_torn_line(self) -> None:
        with contextlib.suppress(OSError), self.path.open("r+b", buffering=0) as file:
            _drop_torn_line(file.fileno())

    def _rotate(self) -> None:
        parts = self.parts()
        parts[-1].unlink(missing_ok=True)
        for newer, older in reversed(list(zip(parts, parts[1:]))):
            with contextlib.suppress(FileNotFoundError):
                newer.rename(older)


def _drop_torn_line(fd: int) -> int:
    """Cut off what a crash left after the last whole line. Returns the new size."""
    size = end = os.fstat(fd).st_size
    while end > 0:
        start = max(0, end - 4096)
        newline = os.pread(fd, end - start, start).rfind(b"\n")
        end = start + newline + 1
        if newline >= 0:
            break
    if end < size:
        os.ftruncate(fd, end)
    return end
