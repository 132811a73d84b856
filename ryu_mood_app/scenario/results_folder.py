"""The folder of a study. A run is written under a temporary name and renamed when whole."""

from __future__ import annotations

import fcntl
import hashlib
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Optional

import msgspec
import numpy as np

from ryu_mood_app import __version__
from ryu_mood_app.lab.machine import hand_back
from ryu_mood_app.lab.process import run
from ryu_mood_app.scenario.definition import Scenario
from ryu_mood_app.scenario.run_measures import MEASURES, Measures
from ryu_mood_app.scenario.yaml_fields import ScenarioError

_VERSION = 1
_PACKAGES = ("numpy", "networkx", "matplotlib", "mininet", "topohub", "ryu", "os-ken")
_OUR_NAMES = ("runs", "summary.csv", "index.html", "scenario.yaml")
_ELSEWHERE = "choose another folder for --out"


class RunRecord(msgspec.Struct, kw_only=True):
    """A run's run.json."""

    version: int = _VERSION
    mode: str  # "wire" or "model"
    rule: str
    repeat: int
    fingerprint: str
    started: Optional[str] = None  # time 0, on the wire
    busy: list[str] = []  # signs that the machine could not keep up
    problems: list[str] = []
    versions: dict[str, str] = {}


def versions(mode: str) -> dict[str, str]:
    """Of the software that a run's results depend on."""
    found = {"ryu-mood-app": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    if mode == "wire":
        first_line, *_ = run(["ovs-vswitchd", "--version"]).splitlines()
        found["openvswitch"] = first_line.split()[-1]
        found["machine"] = f"{platform.platform()}, {len(os.sched_getaffinity(0))} processors"
    return found


class ResultsFolder:
    """The runs of one scenario in one mode, and the files that describe them.

    Raises ScenarioError where the folder holds results that going on would mix with or overwrite.
    """

    def __init__(self, path: Path, scenario: Scenario, mode: str) -> None:
        self.path = path
        self.scenario = scenario
        self.mode = mode
        self.fingerprints: dict[int, str] = {}  # by repeat
        self.runs: list[tuple[str, int]] = []  # each run's rule and repeat, in the order of play
        for repeat in range(1, scenario.repeats + 1):
            self.fingerprints[repeat] = scenario.fingerprint(repeat)
            # Rules take turns, so that a machine that slows down does not count against one of them.
            for rule in scenario.rules:
                self.runs.append((rule, repeat))
        self._refuse_foreign_files()
        self._refuse_other_runs()

    def _refuse_foreign_files(self) -> None:
        if (self.path / "study.json").exists():  # the folder is a study's already
            return
        for name in _OUR_NAMES:
            file = self.path / name
            if file.exists() and not self._is_the_scenario_file(file):
                raise ScenarioError(f"{file} is not from `moodctl run`, and would be replaced; {_ELSEWHERE}")

    def _refuse_other_runs(self) -> None:
        for file in self.path.glob("runs/[!.]*/run.json"):  # which leaves out an unfinished run
            record = _read_record(file)
            if record.mode != self.mode:
                raise ScenarioError(
                    f"{self.path} holds runs of the {record.mode}, not of the {self.mode}; {_ELSEWHERE}"
                )
            if record.repeat not in self.fingerprints:  # an earlier call had more repeats
                continue
            if record.fingerprint != self.fingerprints[record.repeat]:
                raise ScenarioError(
                    f"{self.path} holds runs of another scenario: only `rules`, `repeats` and `baseline` may"
                    f" change between calls; {_ELSEWHERE}, or remove this one"
                )

    def _is_the_scenario_file(self, file: Path) -> bool:
        """A user may run the copy that is in the folder."""
        return file.exists() and file.samefile(self.scenario.path)

    def _run_folder(self, rule: str, repeat: int) -> Path:
        return self.path / "runs" / f"{rule}-{repeat}"

    def missing(self) -> list[tuple[str, int]]:
        """The runs that are still to be played."""
        missing = []
        for rule, repeat in self.runs:
            if not (self._run_folder(rule, repeat) / "run.json").exists():
                missing.append((rule, repeat))
        return missing

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Hold the folder against a second call, and write what describes the study."""
        runs = self.path / "runs"
        study_path = self.path / "study.json"
        scenario_copy = self.path / "scenario.yaml"
        new_folders = _missing_folders(self.path)
        runs.mkdir(parents=True, exist_ok=True)
        # The file is the lock too, so it is opened to append and emptied only once it is held.
        with study_path.open("ab") as study:
            try:
                fcntl.flock(study, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ScenarioError(f"another `moodctl run` is writing to {self.path}") from None
            try:
                study.truncate(0)
                study.write(_as_json(self._study()))
                study.flush()
                if not self._is_the_scenario_file(scenario_copy):
                    scenario_copy.write_text(self.scenario.text, encoding="utf-8")
                yield
            finally:
                # Under sudo, all of these would otherwise belong to root.
                hand_back([*new_folders, *self.path.glob("runs/**/*"), runs, study_path, scenario_copy])

    def _study(self) -> dict[str, object]:
        """The content of study.json."""
        scenario = self.scenario
        return {
            "version": _VERSION,
            "mode": self.mode,
            "seed": scenario.seed,
            "rules": scenario.rules,
            "repeats": scenario.repeats,
            "epochs": scenario.epochs,
            "epoch_s": scenario.settings.epoch,
            "options": scenario.options,
            "users": scenario.users,
            "demands": [flow._asdict() for flow in scenario.flows],
            "inputs_sha256": {_escaped(file): _sha256(file) for file in scenario.inputs},
            "versions": versions("model"),
        }

    @contextmanager
    def writing(self, rule: str, repeat: int) -> Iterator[Path]:
        """Gives a folder for the run's files, which gets the run's name if the block ends well."""
        unfinished = self.path / "runs" / ".unfinished"
        shutil.rmtree(unfinished, ignore_errors=True)  # left by kill -9
        unfinished.mkdir()
        try:
            yield unfinished
            unfinished.rename(self._run_folder(rule, repeat))
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)

    @staticmethod
    def save(folder: Path, record: RunRecord, measures: Measures) -> None:
        np.save(folder / "samples.npy", np.array([measures[name] for name in MEASURES]))
        (folder / "run.json").write_bytes(_as_json(record))

    def load(self, rule: str, repeat: int) -> tuple[RunRecord, Measures]:
        folder = self._run_folder(rule, repeat)
        expected_shape = (len(MEASURES), self.scenario.epochs, len(self.scenario.users))
        try:
            stacked = np.load(folder / "samples.npy")
            if stacked.shape != expected_shape:
                raise ValueError("it has another shape")
        except (OSError, ValueError, EOFError) as error:
            raise ScenarioError(
                f"cannot read {folder}/samples.npy ({error}); remove that run's folder"
            ) from None
        return _read_record(folder / "run.json"), dict(zip(MEASURES, stacked))


def _read_record(file: Path) -> RunRecord:
    try:
        # The version is read first, since a newer record may have other fields.
        fields = msgspec.json.decode(file.read_bytes(), type=dict)
        if fields.get("version") != _VERSION:
            raise ScenarioError(f"{file} is from a newer moodctl; upgrade ryu-mood-app, or {_ELSEWHERE}")
        return msgspec.convert(fields, RunRecord)
    except msgspec.DecodeError as error:
        raise ScenarioError(f"{file} is damaged ({error}); remove that run's folder") from None


def _missing_folders(path: Path) -> list[Path]:
    """The folders that making this one would make."""
    missing = []
    for folder in (path, *path.parents):
        if not folder.exists():
            missing.append(folder)
    return missing


def _as_json(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value)) + b"\n"


def _escaped(file: Path) -> str:
    """In ASCII, as a file's name may hold bytes that JSON cannot."""
    quoted = ascii(str(file))
    return quoted[1:-1]


def _sha256(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
