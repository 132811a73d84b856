"""The state folder belongs to one controller at a time."""

from __future__ import annotations

import contextlib
import fcntl
import os
from pathlib import Path

from ryu_mood_app.model.settings import StartupError


class FolderLock:
    """Creates the folder and holds its lock, which the kernel frees however the process ends."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise PermissionError(0, "Permission denied")
            self._file = (folder / "lock").open("a+b", buffering=0)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise StartupError(
                f"cannot write to the state folder {folder}: {cause}; set state_dir to a writable folder"
            ) from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._file.seek(0)
            pid = self._file.read(20).strip()
            self._file.close()
            if not isinstance(error, BlockingIOError):
                raise StartupError(
                    f"cannot lock the state folder {folder}: {error.strerror}; set state_dir to a local disk"
                ) from None
            holder = f" (pid {int(pid)})" if pid.isdigit() else ""
            raise StartupError(
                f"the state folder {folder} is in use by another controller{holder}; "
                "stop that one or set another state_dir"
            ) from None
        with contextlib.suppress(OSError):  # the pid is a courtesy, and the disk may be full
            self._file.truncate(0)
            self._file.write(b"%d\n" % os.getpid())

    def release(self) -> None:
        self._file.close()
