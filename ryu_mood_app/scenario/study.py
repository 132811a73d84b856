"""Plays the runs that a folder still lacks, and then compares all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec

from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.views import UserRecord
from ryu_mood_app.scenario.aggregates import Comparison
from ryu_mood_app.scenario.definition import NO_METERS, Scenario
from ryu_mood_app.scenario.model_run import play_model
from ryu_mood_app.scenario.result_tables import write_received, write_tables
from ryu_mood_app.scenario.results_folder import ResultsFolder, RunRecord, versions
from ryu_mood_app.scenario.run_measures import MeasureRecorder, Measures


def play(results: ResultsFolder, rule: str, repeat: int, on_epoch: Callable[[], object]) -> RunRecord:
    """Plays one run, and saves it in a folder of its own."""
    record = RunRecord(
        mode=results.mode,
        rule=rule,
        repeat=repeat,
        fingerprint=results.fingerprints[repeat],
        versions=versions(results.mode),
    )
    with results.writing(rule, repeat) as folder:
        if results.mode == "wire":
            measures = _measure_on_wire(results.scenario, record, folder, on_epoch)
        else:
            measures = _measure_in_model(results.scenario, record, folder, on_epoch)
        results.save(folder, record, measures)
    return record


def _measure_in_model(
    scenario: Scenario, record: RunRecord, folder: Path, on_epoch: Callable[[], object]
) -> Measures:
    """Notes the rule's first fault in `record`."""
    metered = record.rule != NO_METERS
    recorder = MeasureRecorder(scenario, metered=metered)
    with _satisfaction_log(folder, metered=metered) as log:
        for number, epoch in enumerate(play_model(scenario, record.rule, record.repeat)):
            recorder.add(number, epoch, epoch.delivered_bps, epoch.records)
            log(epoch.records)
            if epoch.plan.rule_fault and not record.problems:
                at_s = number * scenario.settings.epoch
                record.problems = [f"at {at_s:g} s the last shares were kept: {epoch.plan.rule_fault}"]
            on_epoch()
    return recorder.measures


def _measure_on_wire(
    scenario: Scenario, record: RunRecord, folder: Path, on_epoch: Callable[[], object]
) -> Measures:
    """Notes in `record` when the run started, and what went wrong in it."""
    from ryu_mood_app.scenario.wire_run import play_wire  # late: the model needs no part of the lab

    wire = play_wire(scenario, record.rule, record.repeat, folder, on_epoch)
    record.started = format_time(wire.started)
    record.busy = wire.busy
    record.problems = wire.problems
    write_received(folder / "received.csv", scenario, wire.received_bps)

    metered = record.rule != NO_METERS
    recorder = MeasureRecorder(scenario, metered=metered)
    with _satisfaction_log(folder, metered=metered) as log:
        # The model is played beside the wire too. It gives the rights behind PS, and the rates to expect.
        for number, epoch in enumerate(play_model(scenario, record.rule, record.repeat)):
            # With no meters the controller logs nothing, so the model tells which demands had a route.
            records = wire.records[number] if metered else epoch.records
            recorder.add(number, epoch, wire.received_bps[number], records)
            log(records)
    return recorder.measures


@contextmanager
def _satisfaction_log(folder: Path, *, metered: bool) -> Iterator[Callable[[list[UserRecord]], object]]:
    """Gives a function that logs an epoch's records. With no meters no demand is posted, nor any log kept."""
    if not metered:
        yield lambda records: None
        return
    encoder = msgspec.json.Encoder()
    with (folder / "satisfaction.jsonl").open("wb") as file:
        yield lambda records: file.write(encoder.encode_lines(records))


def compare(results: ResultsFolder, formats: Sequence[str]) -> tuple[Comparison, list[Path]]:
    """Write the tables, the figures and the page. Returns those files."""
    from ryu_mood_app.scenario.page import write_page  # late: matplotlib is slow to import

    comparison = Comparison(results)
    files = write_tables(results.path, comparison)
    files += write_page(results.path, comparison, formats)
    return comparison, files
