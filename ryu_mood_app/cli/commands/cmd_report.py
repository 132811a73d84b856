"""`moodctl report`: satisfaction logs as plots and CSV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from ryu_mood_app.analysis.logs import LOG, MEASURES, LogError, read_runs
from ryu_mood_app.analysis.summary import Summary
from ryu_mood_app.cli.experiment import as_text, formats_option, output_folder, write_csv
from ryu_mood_app.cli.options import json_option
from ryu_mood_app.cli.output import Failure, print_json, print_table, say, warn, warnings_of
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.units import format_rate

_MAX_PLOTTED_RUNS = 8
_COUNTS = ("stretch", "users", "epochs")


@click.command("report")
@click.argument("logs", nargs=-1, required=True, type=Path, metavar="LOG...")
@click.option(
    "--out",
    "-o",
    default="mood-report",
    show_default=True,
    metavar="DIR",
    type=Path,
    help="The folder for the results.",
)
@formats_option
@json_option
def command(logs: tuple[Path, ...], out: Path, formats: tuple[str, ...], as_json: bool) -> None:
    """Turn satisfaction logs into plots and CSV.

    LOG is a satisfaction.jsonl or the folder that holds it; its rotated parts are read too. Each rule in
    each log is one run, and runs are set side by side.
    """
    try:
        with warnings_of(LOG):
            summaries = [Summary(run) for run in read_runs(logs)]
    except LogError as error:
        raise Failure(str(error)) from None
    _warn_of_unrouted(summaries)
    _warn_of_unmeasured(summaries)
    overall = [summary.overall() for summary in summaries]
    if len(summaries) > _MAX_PLOTTED_RUNS:
        warn(
            f"the figures show the first {_MAX_PLOTTED_RUNS} of {len(summaries)} runs; the CSV files have all"
        )
    with output_folder(out):
        files = _write_tables(out, summaries, overall) + _draw(out, formats, summaries[:_MAX_PLOTTED_RUNS])
    if as_json:
        print_json({"runs": overall, "files": list(map(str, files))})
        return
    print_table(
        [
            "Log",
            "Rule",
            "Epochs",
            "Users",
            "Allocated",
            "Delivered",
            "DFS",
            "PS",
            "Min PS",
            "Jain DFS",
            "Jain PS",
        ],
        (
            [
                *(run[key] for key in ("log", "rule", "epochs", "users")),
                *(format_rate(run[key]) for key in ("mean_allocated_bps", "mean_delivered_bps")),
                *(f"{run[key]:.3f}" for key in ("mean_dfs", "mean_ps", "min_ps", "jain_dfs", "jain_ps")),
            ]
            for run in overall
        ),
        left=(0, 1),
    )
    say()
    say(f"Wrote {len(files)} files to {out}.")


def _warn_of_unrouted(summaries: list[Summary]) -> None:
    """No port limits a user who has no route, so its PS is 1, which would flatter a mean."""
    count = sum(
        int(((r["ps"] == 1) & (r["allocated_bps"] == 0) & (r["requested_bps"] > 0)).sum())
        for r in (summary.records for summary in summaries)
    )
    if count:
        warn(f"{count:,} records are of users with no route; they count with a PS of 1 and a DFS of 0")


def _warn_of_unmeasured(summaries: list[Summary]) -> None:
    for run in (summary.run for summary in summaries):
        if count := run.measured.count(0):
            warn(
                f"{run.log}, {run.rule}: counters were missing for {count:,} of {len(run.measured):,} "
                "records, so the delivered rates are too low; records.csv marks them"
            )


def _draw(out: Path, formats: Sequence[str], summaries: list[Summary]) -> list[Path]:
    from ryu_mood_app.analysis import report_figures
    from ryu_mood_app.analysis.figures import Drawing

    names = report_figures.run_names(summaries)
    with Drawing(out, formats) as drawing:
        drawing.save("timeline", report_figures.timeline(summaries, names))
        drawing.save("comparison", report_figures.comparison(summaries, names))
        for number, (summary, name) in enumerate(zip(summaries, names), 1):
            drawing.save(f"users-{number}", report_figures.users(summary, name))
    return drawing.files


def _write_tables(out: Path, summaries: list[Summary], overall: list[dict[str, Any]]) -> list[Path]:
    first = summaries[0]
    tables = {
        "users": (["user", *first.by_user], _user_rows),
        "epochs": (["time", "epoch", *first.by_epoch], _epoch_rows),
        "records": (["time", "epoch", "user", *MEASURES, "measured"], _record_rows),
    }
    runs = [summary.run for summary in summaries]
    bom = not all(text.isascii() for run in runs for text in (run.log, run.rule, *run.users))
    keys = [(as_text(run.log), as_text(run.rule)) for run in runs]
    run_rows = ((*key, *list(run.values())[2:]) for key, run in zip(keys, overall))
    files = [write_csv(out / "runs.csv", list(overall[0]), run_rows, bom=bom)]
    for name, (header, rows_of) in tables.items():
        rows = (key + row for key, summary in zip(keys, summaries) for row in rows_of(summary))
        files.append(write_csv(out / f"{name}.csv", ["log", "rule", *header], rows, bom=bom))
    return files


def _cells(columns: dict[str, Floats], part: slice = slice(None)) -> Iterator[list[Any]]:
    for name, values in columns.items():
        whole = name.endswith("_bps") or name in _COUNTS
        yield list(map(round, values[part].tolist())) if whole else np.round(values[part], 6).tolist()


def _user_rows(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(map(as_text, summary.run.users), *_cells(summary.by_user))


def _epoch_rows(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*zip(*summary.run.stamps), *_cells(summary.by_epoch))


def _record_rows(summary: Summary) -> Iterator[tuple[Any, ...]]:
    names, stamps = list(map(as_text, summary.run.users)), summary.run.stamps
    epoch = summary.epochs.spread(np.arange(len(stamps)))
    for start in range(0, len(epoch), 2**16):
        part = slice(start, start + 2**16)
        for i, user, *cells in zip(
            epoch[part].tolist(),
            summary.user[part].tolist(),
            *_cells(summary.records, part),
            summary.run.measured[part],
        ):
            yield (*stamps[i], names[user], *cells)
