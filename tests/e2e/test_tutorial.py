"""Follows docs/tutorial.md as a reader does, in a network namespace and an Open vSwitch of its own."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from ryu_mood_app.lab.namespace import private_network
from tests.support.lab import LabError, OpenVSwitch, wait_until

CHECKOUT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?:Save this as `([^`]+)`[^`]*)?```(\w+)\n(.*?)```", re.DOTALL)
STEP = re.compile(r"^(\$|mininet>) (.*)\n((?:(?!\$ |mininet> ).*\n)*)", re.MULTILINE)
SERVERS = ("scripts/demo --cli", "ryu-manager ")
MEASURED = ("traffic ", "sudo ", "moodctl run ")
TOLERANCE = 0.08
STAND_INS = {
    # The real script first runs scripts/setup, which cannot reach a package index from in here.
    "scripts/demo": '#!/bin/sh\nexec .venv/bin/moodctl demo "$@"\n',
    "bin/sudo": '#!/bin/sh\nPYTHONPATH="$PWD/bin" exec "$@"\n',
    # Or Mininet would raise kernel limits for the whole machine.
    "bin/sitecustomize.py": "import mininet.net\nmininet.net.Mininet.inited = True\n",
}


def shows(output, expected, tolerance):
    """Whether the expected words come in the output in one run, with numbers within the tolerance."""

    def same(seen, wanted):
        with suppress(ValueError):
            return float(seen) == pytest.approx(float(wanted), rel=tolerance)
        return seen == wanted

    seen, wanted = re.sub(r"─|mininet>", " ", output).split(), expected.split()
    return any(all(map(same, seen[at:], wanted)) for at in range(len(seen) - len(wanted) + 1))


class Reader:
    def __init__(self, clone, environment):
        self.clone = clone
        self.environment = environment
        self.settings = []  # what the shell remembers
        self.server = None
        self.log = None

    def type(self, prompt, command, expected):
        tolerance = TOLERANCE if command.startswith(MEASURED) else 0
        if command.startswith((". ", "export ")):
            self.settings.append(command)
        elif command.startswith(SERVERS):
            self.server, self.log = self._start(command)
            self._await(self.log.read_text, expected, tolerance)
        elif prompt == "mininet>":
            self.server.stdin.write(f"{command}\n".encode())
            self._await(self.log.read_text, expected, tolerance)
            if command == "exit":
                assert self.server.wait(60) == 0, self.log.read_text()
        elif command.startswith("moodctl ") and not tolerance:  # a reader is slower than an epoch
            self._await(lambda: self._run(command), expected, tolerance)
        else:
            output = self._run(command)
            assert shows(output, expected, tolerance), f"expected:\n{expected}\nprinted:\n{output}"

    def _start(self, command):
        log = self.clone / f"{len(list(self.clone.iterdir()))}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["bash", "-ec", "\n".join([*self.settings, f"exec {command}"])],
                cwd=self.clone,
                env=self.environment,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
            )
        return process, log

    def _run(self, command):
        process, log = self._start(command)
        assert process.wait(90) == 0, f"{command}\n{log.read_text()}"
        return log.read_text()

    def _await(self, printed, expected, tolerance):
        try:
            wait_until(lambda: shows(printed(), expected, tolerance), timeout=40)
        except LabError:
            pytest.fail(f"expected:\n{expected}\nprinted:\n{printed()}", pytrace=False)


def test_the_tutorial_does_what_it_says(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "topologies").symlink_to(CHECKOUT / "topologies")
    for name, text in STAND_INS.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MOOD_")}
    environment |= {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "PYTHONUNBUFFERED": "1"}

    # Port 8080 is this namespace's own, and all that runs in it is killed at the end.
    with private_network(), OpenVSwitch(dummy=False) as ovs:
        reader = Reader(tmp_path, {**environment, **ovs.env, "HOME": str(tmp_path)})
        for file, language, text in BLOCK.findall((CHECKOUT / "docs" / "tutorial.md").read_text()):
            if file:
                (tmp_path / file).write_text(text)
                continue
            assert language == "console", f"nothing runs this block:\n{text}"
            for step in STEP.findall(text):
                reader.type(*step)

    assert "on the wire" in (tmp_path / "campus-wire/index.html").read_text()
    assert list((tmp_path / "campus-report").glob("*.png"))
    assert "maxmin" in "".join(path.read_text() for path in (tmp_path / "campus-report").glob("*.csv"))
