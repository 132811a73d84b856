"""What tests import to work with real switches and controllers. The fixtures are in tests/conftest.py."""

import os
import shutil

import pytest

from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import LabError, Process, free_port, wait_until

__all__ = [
    "Controller",
    "Controllers",
    "LabError",
    "OpenVSwitch",
    "Process",
    "free_port",
    "missing",
    "require",
    "show_on_failure",
    "wait_until",
]

# Every process whose log is printed if a test fails while its fixture is alive.
shown = []


def missing(what):
    """Skip on a developer's machine; fail in CI, where a skip would hide that nothing was tested."""
    if os.environ.get("CI"):
        pytest.fail(f"needs {what}", pytrace=False)
    pytest.skip(f"needs {what}; scripts/test provides it")


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            missing(program)


def show_on_failure(request, process):
    """Add the process's log to the report of any test that fails during the life of this fixture."""
    shown.append(process)
    request.addfinalizer(lambda: shown.remove(process))


class Controllers:
    """Starts controllers, each in its own folder, and kills them when the requesting fixture ends."""

    def __init__(self, request, tmp_path_factory):
        self._request = request
        self._folders = tmp_path_factory

    def __call__(self, options=None, *, wait=True, **how):
        controller = Controller(self._folders.mktemp("controller"), options, **how)
        self._request.addfinalizer(controller.kill)
        show_on_failure(self._request, controller)
        controller.start(wait=wait)
        return controller
