"""New virtual environments, filled by plain pip. They download packages, as a user's pip does."""

import configparser
import os
import shutil
import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from ryu_mood_app.lab.process import run
from tests.support.lab import missing

CHECKOUT = Path(__file__).parents[2]
THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
PIP_S = 600  # downloads and builds, beside other tests, with an empty cache
# Nothing is imported from the checkout, and a module is compiled once, when it is first used.
VARIABLES = {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}


def lowest_versions(python):
    """The lowest version of each dependency that setup.cfg allows on this Python, such as "3.9"."""
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    lowest = {}
    for line in filter(None, setup["options"]["install_requires"].splitlines()):
        requirement = Requirement(line)
        bounds = [Version(limit.version) for limit in requirement.specifier if limit.operator == ">="]
        assert bounds, f"setup.cfg gives {requirement.name} no lower bound"
        if requirement.marker is None or requirement.marker.evaluate({"python_version": python}):
            name = canonicalize_name(requirement.name)
            lowest[name] = max(*bounds, lowest.get(name, Version("0")))
    return lowest


class Environment:
    def __init__(self, folder, python):
        self.bin = folder / "bin"
        run([_interpreter(python), "-m", "venv", folder], timeout=PIP_S)

    def run(self, program, *words):
        return run([self.bin / program, *words], VARIABLES, timeout=PIP_S)

    def install(self, *words):
        self.run("pip", "install", "--no-compile", *words)  # compiling would double the time


def _interpreter(python):
    if python == THIS_PYTHON:
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for path in [*pyenv.glob(f"versions/{python}.*/bin/python"), shutil.which(f"python{python}")]:
        if path and "shims" not in Path(path).parts:  # pyenv's shim is on PATH even where it will not run
            return path
    return missing(f"Python {python}, on PATH or under pyenv")
