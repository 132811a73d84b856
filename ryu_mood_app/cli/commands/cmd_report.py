"""`moodctl report`: satisfaction logs as plots and CSV."""

from __future__ import annotations

import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import click

from ryu_mood_app.analysis import LogError, Summary, summarise, write_report
from ryu_mood_app.analysis.logs import LOG
from ryu_mood_app.analysis.report import MAX_PLOTTED_RUNS
from ryu_mood_app.analysis.window import Moment, parse_seconds
from ryu_mood_app.cli.experiment import figure, formats_option, output_folder, rate
from ryu_mood_app.cli.options import json_option, parsed_by
from ryu_mood_app.cli.output import Failure, print_json, print_table, say, warn, warnings_of
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.warning_kinds import NO_CAPACITY_MEND

_TITLES = ("Log", "Rule", "Epochs", "Users", "Allocated", "Delivered", "DFS", "PS", "Min PS")
_FIGURES = ("mean_dfs", "mean_ps", "min_ps", "jain_dfs", "jain_ps")


@parsed_by
def _moment(text: str) -> Moment:
    if re.match(r"\s*\d{4}-", text):
        return datetime.fromtimestamp(parse_time(text), timezone.utc)
    return parse_seconds(text)


@click.command("report")
@click.argument("logs", nargs=-1, required=True, type=Path, metavar="LOG...")
@click.option(
    "--out", "-o", default="mood-report", show_default=True, metavar="DIR", type=Path, help="For the results."
)
@click.option("--from", "start", type=_moment, metavar="TIME", help="Leave out what was logged before this.")
@click.option("--to", "end", type=_moment, metavar="TIME", help="Leave out what was logged from this on.")
@click.option(
    "--warm-up", type=parsed_by(parse_seconds), default="0", metavar="SECONDS", help="Trim each run's start."
)
@click.option("--label", "labels", multiple=True, metavar="NAME", help="A name for each LOG, in order.")
@formats_option
@json_option
def command(
    logs: tuple[Path, ...],
    out: Path,
    start: Moment,
    end: Moment,
    warm_up: float,
    labels: tuple[str, ...],
    formats: tuple[str, ...],
    as_json: bool,
) -> None:
    """Turn satisfaction logs into plots and CSV.

    LOG is a satisfaction.jsonl or the folder that holds it; its rotated parts are read too. Each rule in
    each log is one run, and runs are set side by side. A TIME is in RFC 3339, or counted from the log's
    first record, as in 90s or 5min.
    """
    try:
        with warnings_of(LOG):
            summaries = summarise(logs, start=start, end=end, warm_up_s=warm_up, labels=labels)
    except LogError as error:
        raise Failure(str(error)) from None
    _warn_of_unmeasured(summaries)
    _warn_of_no_capacity(summaries)
    if len(summaries) > MAX_PLOTTED_RUNS:
        warn(
            f"the figures show the first {MAX_PLOTTED_RUNS} of {len(summaries)} runs; the CSV files have all"
        )
    with output_folder(out):
        files = write_report(summaries, out, formats)
    overall = [summary.overall() for summary in summaries]
    if as_json:
        print_json({"runs": overall, "files": list(map(str, files))})
        return
    print_table([*_TITLES, "Jain DFS", "Jain PS"], map(_row, overall), left=(0, 1))
    say()
    for run in overall:
        if run["routeless_fraction"]:
            say(
                f"{run['log']}, {run['rule']}: {run['routeless_fraction']:.1%} of what was requested had no"
                f" route, and in {run['routeless_epochs']:,} of {run['epochs']:,} epochs nobody had one."
                " The table leaves that out."
            )
        if run["quiet_records"]:
            say(
                f"{run['log']}, {run['rule']}: {run['quiet_records']:,} records are of quiet lenders, and"
                f" {rate(run['mean_lent_bps'])} was lent on average. PS, DFS and the indices leave them out."
            )
    say(f"Wrote {len(files)} files to {out}.")


def _row(run: dict[str, Any]) -> list[object]:
    return [
        *(run[key] for key in ("log", "rule", "epochs", "users")),
        *(rate(run[key]) for key in ("mean_allocated_bps", "mean_delivered_bps")),
        *(figure(run[key]) for key in _FIGURES),
    ]


def _warn_of_no_capacity(summaries: list[Summary]) -> None:
    for run in (summary.run for summary in summaries):
        if count := run.capacity_known.count(0):
            warn(
                f"{run.log}, {run.rule}: no port had a capacity for {count:,} of {len(run.user):,} records,"
                " so their satisfaction and rates may be more than the links carried; records.csv marks"
                f" them. {NO_CAPACITY_MEND}"
            )


def _warn_of_unmeasured(summaries: list[Summary]) -> None:
    for run in (summary.run for summary in summaries):
        if count := run.measured.count(0):
            warn(
                f"{run.log}, {run.rule}: counters were missing for {count:,} of {len(run.measured):,} "
                "records, so the delivered rates are too low; records.csv marks them"
            )
