"""Runs a command that starts a lab, as a user does, and checks that it leaves nothing behind."""

import os
import re
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support.lab import wait_until

CHECKOUT = Path(__file__).parents[2]

# Python believes that it is an ordinary user's, until it has come through this sudo.
_AS_A_USER = {
    "sudo": '#!/bin/sh\nSUDO_UID=0 exec "$@"\n',
    "sitecustomize.py": 'import os\nif "SUDO_UID" not in os.environ:\n    os.geteuid = lambda: 1000\n',
}
_TRAP = '#!/usr/bin/env python3\nraise SystemExit(f"{__file__} was run from the current folder")\n'
_STRAY_FILES = dict.fromkeys(("click.py", "json.py", "ryu_mood_app.py", "ip"), _TRAP)


def _folder_of_scripts(folder, scripts):
    folder.mkdir()
    for name, text in scripts.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    return folder


def among_stray_files(folder, command):
    """The command as an ordinary user types it, in a folder with files that root must not run."""
    stand_ins = _folder_of_scripts(folder / "bin", _AS_A_USER)
    downloads = _folder_of_scripts(folder / "downloads", _STRAY_FILES)
    search_path = f"{stand_ins}::{os.environ['PATH']}"  # an empty entry means the current folder
    user = ["--unset=SUDO_UID", f"PATH={search_path}", f"PYTHONPATH={stand_ins}"]
    return ["env", f"--chdir={downloads}", *user, *command]


class LabCommand:
    def __init__(self, folder, command, cwd):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self._output = folder / "output"
        self._interfaces = set(os.listdir("/sys/class/net"))
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                command,
                cwd=cwd,
                env={**os.environ, "TMPDIR": str(self.temporary), "HOME": str(folder)},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
                bufsize=0,
            )

    @property
    def output(self):
        return self._output.read_text()

    def wait_for(self, pattern):
        def printed():
            assert self.process.poll() is None, self.output
            return re.search(pattern, self.output)

        return wait_until(printed, timeout=60, what=pattern)

    def wait_for_process(self, word):
        wait_until(lambda: any(word in command for command in self.descendants()), timeout=60, what=word)

    def row(self, user):
        return re.search(rf"^ *{user} +(.*?) *$", self.output, re.MULTILINE)[1].split()

    def descendants(self):
        """Every process that inherited the command's environment, however it detached."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if f"TMPDIR={self.temporary}\0".encode() in (process / "environ").read_bytes():
                    found.append((process / "cmdline").read_text().replace("\0", " "))
        return found

    def assert_leaves_nothing(self, status):
        assert self.process.wait(120) == status, self.output
        assert "Traceback" not in self.output
        with suppress(Exception):  # killed processes take a moment to go
            wait_until(lambda: not self.descendants(), timeout=3)
        assert self.descendants() == []
        assert list(self.temporary.iterdir()) == []
        assert set(os.listdir("/sys/class/net")) == self._interfaces


@contextmanager
def lab_commands():
    """Gives a function that starts a `LabCommand`. Each is ended afterwards, and its output printed."""

    def end(run):
        run.process.terminate()
        run.process.communicate(timeout=30)
        print(run.output)

    def start(command, cwd=CHECKOUT):
        folder = cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="lab-")
        )  # short, since sockets go in it
        run = LabCommand(Path(folder), command, cwd)
        cleanup.callback(end, run)
        return run

    with ExitStack() as cleanup:
        yield start
