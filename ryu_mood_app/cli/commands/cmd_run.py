"""`moodctl run`: a scenario file under each rule, on the wire or in a model."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ryu_mood_app.cli.experiment import figure, formats_option, output_folder, rate
from ryu_mood_app.cli.options import json_option
from ryu_mood_app.cli.output import Failure, print_json, print_table, say, warn
from ryu_mood_app.client import ClientError
from ryu_mood_app.lab.machine import become_root, exit_on_signals, hand_back, require_programs
from ryu_mood_app.lab.process import LabError

if TYPE_CHECKING:
    from ryu_mood_app.scenario.aggregates import Comparison
    from ryu_mood_app.scenario.results_folder import ResultsFolder

_MOST_USER_ROWS = 40
_MOST_WARNINGS = 5


@click.command("run")
@click.argument("file", type=Path)
@click.option("--out", "-o", required=True, metavar="DIR", type=Path, help="The folder for the results.")
@click.option("--model", is_flag=True, help="Compute the rates, with no root, switch or traffic.")
@formats_option
@json_option
def command(file: Path, out: Path, model: bool, formats: tuple[str, ...], as_json: bool) -> None:
    """Play a scenario file under each rule, on the wire or in a model.

    Finished runs are kept in DIR. The same command goes on from them, or only redraws if none is missing.
    """
    from ryu_mood_app.scenario.results_folder import ResultsFolder  # late: these import Mininet and networkx
    from ryu_mood_app.scenario.scenario_file import read_scenario
    from ryu_mood_app.scenario.study import compare
    from ryu_mood_app.scenario.yaml_fields import ScenarioError

    try:
        results = ResultsFolder(out, read_scenario(file), "model" if model else "wire")
        if not model and results.missing():
            _prepare_the_lab(results)
        _warn(results.scenario.warnings)
        with output_folder(out), results.opened():
            _play_missing(results)
            comparison, files = compare(results, formats)
            hand_back(files)
    except (ScenarioError, LabError, ClientError) as error:
        raise Failure(str(error)) from None

    busy, problems = comparison.notes("busy"), comparison.notes("problems")
    _warn([f"the machine was too busy for the rates to be trusted: {note}" for note in busy])
    _warn(problems)
    if as_json:
        tables = {"summary": comparison.users, "rules": comparison.rules}
        tables = {
            name: [{k: v if v == v else None for k, v in row.items()} for row in tables[name]]
            for name in tables
        }
        print_json({**tables, "busy": busy, "problems": problems, "files": list(map(str, files))})
    else:
        _print_tables(comparison)
        say(f"Open {out / 'index.html'}. The figures and CSV files are beside it.")


def _prepare_the_lab(results: ResultsFolder) -> None:
    from ryu_mood_app.scenario.senders import require_congestion_controls

    try:
        require_programs()
        become_root(sys.argv[1:])
    except LabError as error:
        raise LabError(f"{error}. With --model, none of that is needed") from None
    require_congestion_controls(results.scenario.flows)
    exit_on_signals()


def _play_missing(results: ResultsFolder) -> None:
    from ryu_mood_app.scenario.study import play

    missing, total = results.missing(), len(results.runs)
    if len(missing) < total:
        click.echo(f"{total - len(missing)} of {total} runs are done already.", err=True)
    try:
        for number, (rule, repeat) in enumerate(missing, total - len(missing) + 1):
            title = f"Run {number} of {total}: {rule}, repeat {repeat}"
            progress: Any = click.progressbar(length=results.scenario.epochs, label=title, file=sys.stderr)
            with progress:
                play(results, rule, repeat, partial(progress.update, 1))
    except (SystemExit, KeyboardInterrupt):
        click.echo(
            f"Stopped with {total - len(results.missing())} of {total} runs kept. The same command goes on.",
            err=True,
        )
        raise


def _warn(lines: list[str]) -> None:
    for line in lines[:_MOST_WARNINGS]:
        warn(line)
    if len(lines) > _MOST_WARNINGS:
        warn(f"and {len(lines) - _MOST_WARNINGS} more like these")


def _print_tables(comparison: Comparison) -> None:
    if len(comparison.users) <= _MOST_USER_ROWS:
        rates = ("requested_bps", "allocated_bps", "delivered_bps")
        rows = (
            [
                row["rule"],
                row["user"],
                *(rate(row[key]) for key in rates),
                figure(row["ps"]),
                figure(row["dfs"]),
            ]
            for row in comparison.users
        )
        print_table(["Rule", "User", "Requested", "Allocated", "Delivered", "PS", "DFS"], rows, left=(0, 1))
        say()
    indices = [f"delivered_{name}" for name in ("mean_ps", "min_ps", "mean_dfs", "jain_ps", "jain_dfs")]
    print_table(
        ["Rule", "Delivered", "PS", "Min PS", "DFS", "Jain PS", "Jain DFS"],
        (
            [row["rule"], rate(row["delivered_bps"]), *(figure(row[key]) for key in indices)]
            for row in comparison.rules
        ),
    )
    say()
    if any(row["quiet_s"] for row in comparison.users):
        say("A quiet lender has all that it wants, so PS, DFS and the indices leave that time out.")
