"""Plays the runs that a folder still lacks, and then compares all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import numpy as np

from ryu_mood_app.analysis.csv_files import as_text, write_csv, write_dicts
from ryu_mood_app.model.units import format_time
from ryu_mood_app.scenario.aggregates import Comparison
from ryu_mood_app.scenario.definition import NO_METERS, Scenario
from ryu_mood_app.scenario.model_run import play_model
from ryu_mood_app.scenario.results_folder import ResultsFolder, RunRecord, versions
from ryu_mood_app.scenario.samples import MEASURES, Sampler


def play(results: ResultsFolder, rule: str, repeat: int, on_epoch: Callable[[], object]) -> RunRecord:
    scenario, mode = results.scenario, results.mode
    record = RunRecord(
        mode=mode, rule=rule, repeat=repeat, fingerprint=results.fingerprints[repeat], versions=versions(mode)
    )
    sampler, encoder = Sampler(scenario, metered=rule != NO_METERS), msgspec.json.Encoder()
    with results.writing(rule, repeat) as folder:
        wire = None
        if mode == "wire":
            from ryu_mood_app.scenario.wire_run import play_wire  # late: the model needs no part of the lab

            wire = play_wire(scenario, rule, repeat, folder, on_epoch)
            record.started, record.busy, record.problems = format_time(wire.started), wire.busy, wire.problems
            _write_received(folder / "received.csv", scenario, wire.received_bps.tolist())
        # The model is played beside the wire too. It gives the rights behind PS, and the rates to expect.
        with (folder / "satisfaction.jsonl").open("wb") as log:
            for number, epoch in enumerate(play_model(scenario, rule, repeat)):
                records = wire.records[number] if wire and rule != NO_METERS else epoch.records
                sampler.add(
                    number, epoch, wire.received_bps[number] if wire else epoch.delivered_bps, records
                )
                log.write(encoder.encode_lines(records if rule != NO_METERS else []))
                if not wire:
                    if epoch.plan.rule_fault and not record.problems:
                        at_s = number * scenario.settings.epoch
                        record.problems = [
                            f"at {at_s:g} s the last shares were kept: {epoch.plan.rule_fault}"
                        ]
                    on_epoch()
        if rule == NO_METERS:  # no demand was posted, so nothing was logged
            (folder / "satisfaction.jsonl").unlink()
        results.save(folder, record, sampler.samples)
    return record


def _write_received(path: Path, scenario: Scenario, received_bps: list[list[float]]) -> None:
    ids = [as_text(flow.id) for flow in scenario.flows]
    rows = (
        (round(number * scenario.settings.epoch, 6), id_, round(bps))
        for number, by_flow in enumerate(received_bps)
        for id_, bps in zip(ids, by_flow)
    )
    write_csv(path, ["time_s", "demand", "received_bps"], rows, bom=not all(map(str.isascii, ids)))


def compare(results: ResultsFolder, formats: Sequence[str]) -> tuple[Comparison, list[Path]]:
    """Write the tables, the figures and the page. Returns those files."""
    from ryu_mood_app.scenario.page import write_page  # late: matplotlib is slow to import

    comparison, out = Comparison(results), results.path
    tables = {
        "summary": comparison.users,
        "rules": comparison.rules,
        "repeats": comparison.repeats,
        "congestion": comparison.congestion,
    }
    files = [write_dicts(out / f"{name}.csv", rows) for name, rows in tables.items() if rows]
    files.append(_write_timeline(out / "timeline.csv", comparison))
    return comparison, files + write_page(out, comparison, formats)


def _write_timeline(path: Path, comparison: Comparison) -> Path:
    scenario = comparison.scenario
    users = np.array([as_text(user) for user in scenario.users], object)

    def rows(rule: str) -> zip[tuple[object, ...]]:
        means = comparison.timelines[rule]
        epochs, columns = np.nonzero(~np.isnan(means["requested_bps"]))
        cells = [
            [as_text(rule)] * len(epochs),
            (epochs * scenario.settings.epoch).round(6).tolist(),
            users[columns],
        ]
        for name in MEASURES:
            values = means[name][epochs, columns]
            numbers = np.nan_to_num(values).round().astype(np.int64) if "_bps" in name else values.round(6)
            cells.append(np.where(np.isnan(values), "", numbers.astype(object)))
        return zip(*cells)

    header = ["rule", "time_s", "user", *MEASURES]
    every_row = (row for rule in scenario.rules for row in rows(rule))
    return write_csv(path, header, every_row, bom=not all(map(str.isascii, scenario.users)))
