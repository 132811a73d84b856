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
from ryu_mood_app.scenario.samples import MEASURES, Samples
from ryu_mood_app.scenario.yaml_fields import ScenarioError

_VERSION = 1
_PACKAGES = ("numpy", "networkx", "matplotlib", "mininet", "topohub", "ryu", "os-ken")
_ELSEWHERE = "choose another folder for --out"


class RunRecord(msgspec.Struct, kw_only=True):
    """A run's run.json."""

    version: int = _VERSION
    mode: str  # "wire" or "model"
    rule: str
    repeat: int
    fingerprint: str
    started: Optional[str] = None  # time 0, on the wire
    busy: list[str] = []
    problems: list[str] = []
    versions: dict[str, str] = {}


def versions(mode: str) -> dict[str, str]:
    found = {"ryu-mood-app": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    if mode == "wire":
        found["openvswitch"] = run(["ovs-vswitchd", "--version"]).splitlines()[0].split()[-1]
        found["machine"] = f"{platform.platform()}, {len(os.sched_getaffinity(0))} processors"
    return found


class ResultsFolder:
    """Raises ScenarioError where the folder holds results that going on would mix with or overwrite."""

    def __init__(self, path: Path, scenario: Scenario, mode: str) -> None:
        self.path, self.scenario, self.mode = path, scenario, mode
        repeats = range(1, scenario.repeats + 1)
        self.fingerprints = {repeat: scenario.fingerprint(repeat) for repeat in repeats}
        # Rules take turns, so that a machine that slows down does not count against one of them.
        self.runs = [(rule, repeat) for repeat in repeats for rule in scenario.rules]
        if not (path / "study.json").exists():
            for name in ("runs", "summary.csv", "index.html", "scenario.yaml"):
                if (path / name).exists() and not (path / name).samefile(scenario.path):
                    raise ScenarioError(
                        f"{path / name} is not from `moodctl run`, and would be replaced; {_ELSEWHERE}"
                    )
        for file in path.glob("runs/[!.]*/run.json"):
            record = self._read(file)
            if record.mode != mode:
                raise ScenarioError(
                    f"{path} holds runs of the {record.mode}, not of the {mode}; {_ELSEWHERE}"
                )
            if record.fingerprint != self.fingerprints.get(record.repeat, record.fingerprint):
                raise ScenarioError(
                    f"{path} holds runs of another scenario: only `rules`, `repeats` and `baseline` may"
                    f" change between calls; {_ELSEWHERE}, or remove this one"
                )

    def of(self, rule: str, repeat: int) -> Path:
        return self.path / "runs" / f"{rule}-{repeat}"

    def missing(self) -> list[tuple[str, int]]:
        return [each for each in self.runs if not (self.of(*each) / "run.json").exists()]

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Hold the folder against a second call, and write what describes the study."""
        made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        (self.path / "runs").mkdir(parents=True, exist_ok=True)
        with (self.path / "study.json").open("ab") as study:
            try:
                fcntl.flock(study, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ScenarioError(f"another `moodctl run` is writing to {self.path}") from None
            try:
                study.truncate(0)
                study.write(msgspec.json.format(msgspec.json.encode(self._study())) + b"\n")
                study.flush()
                copy = self.path / "scenario.yaml"
                if not (copy.exists() and copy.samefile(self.scenario.path)):
                    copy.write_text(self.scenario.text, encoding="utf-8")
                yield
            finally:
                ours = [*self.path.glob("runs/**/*"), self.path / "runs", self.path / "study.json"]
                hand_back([*made, *ours, self.path / "scenario.yaml"])

    def _study(self) -> dict[str, object]:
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
            "inputs_sha256": {
                ascii(str(file))[1:-1]: hashlib.sha256(file.read_bytes()).hexdigest()
                for file in scenario.inputs
            },
            "versions": versions("model"),
        }

    @contextmanager
    def writing(self, rule: str, repeat: int) -> Iterator[Path]:
        unfinished = self.path / "runs" / ".unfinished"
        shutil.rmtree(unfinished, ignore_errors=True)  # left by kill -9
        unfinished.mkdir()
        try:
            yield unfinished
            unfinished.rename(self.of(rule, repeat))
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)

    @staticmethod
    def save(folder: Path, record: RunRecord, samples: Samples) -> None:
        np.save(folder / "samples.npy", np.array([samples[name] for name in MEASURES]))
        (folder / "run.json").write_bytes(msgspec.json.format(msgspec.json.encode(record)) + b"\n")

    def load(self, rule: str, repeat: int) -> tuple[RunRecord, Samples]:
        folder = self.of(rule, repeat)
        try:
            samples = np.load(folder / "samples.npy")
            if samples.shape != (len(MEASURES), self.scenario.epochs, len(self.scenario.users)):
                raise ValueError("it has another shape")
        except (OSError, ValueError, EOFError) as error:
            raise ScenarioError(
                f"cannot read {folder}/samples.npy ({error}); remove that run's folder"
            ) from None
        return self._read(folder / "run.json"), dict(zip(MEASURES, samples))

    @staticmethod
    def _read(file: Path) -> RunRecord:
        try:
            fields = msgspec.json.decode(file.read_bytes(), type=dict)
            if fields.get("version") != _VERSION:
                raise ScenarioError(f"{file} is from a newer moodctl; upgrade ryu-mood-app, or {_ELSEWHERE}")
            return msgspec.convert(fields, RunRecord)
        except msgspec.DecodeError as error:
            raise ScenarioError(f"{file} is damaged ({error}); remove that run's folder") from None
