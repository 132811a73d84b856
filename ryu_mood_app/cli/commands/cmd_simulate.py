"""`moodctl simulate`: the paper's numerical section, as figures and CSV."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

from ryu_mood_app.analysis import write_simulation
from ryu_mood_app.analysis.simulation import DISTRIBUTIONS
from ryu_mood_app.cli.experiment import formats_option, list_option, one_of, output_folder, rules_option
from ryu_mood_app.cli.options import json_option
from ryu_mood_app.cli.output import Failure, print_json, say
from ryu_mood_app.fairness import RuleError

_MAX_CLAIMS = 2_000_000
_MAX_PANELS = 6
_USERS = click.IntRange(2, 10_000)


@click.command("simulate")
@click.option("--out", "-o", required=True, metavar="DIR", type=Path, help="The folder for the results.")
@list_option("--users", "users", _USERS, [3, 5], "Users per game, for the cases and the indices.")
@list_option("--box-users", "box_users", _USERS, [4, 8, 16], "Users per game, for the box plots.")
@click.option("--games", type=click.IntRange(1), default=300, show_default=True, help="Games per point.")
@list_option("--distribution", "distributions", one_of(DISTRIBUTIONS), DISTRIBUTIONS, "How claims are drawn.")
@rules_option
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes every result.")
@formats_option
@json_option
def command(
    out: Path,
    users: tuple[int, ...],
    box_users: tuple[int, ...],
    games: int,
    distributions: tuple[str, ...],
    rules: tuple[str, ...],
    seed: int,
    formats: tuple[str, ...],
    as_json: bool,
) -> None:
    """Reproduce the paper's experiments as figures and CSV. A LIST has commas between its values."""
    if games * max(*users, *box_users) > _MAX_CLAIMS:
        raise click.UsageError(f"games times users may be at most {_MAX_CLAIMS:,}")
    if max(len(users), len(box_users)) > _MAX_PANELS:
        raise click.UsageError(f"--users and --box-users each take at most {_MAX_PANELS} values")
    figures = len(distributions) * (len(users) + 1) + 1
    progress: Any = click.progressbar(length=figures, label="Simulating", file=sys.stderr)
    with output_folder(out), progress:
        try:
            files = write_simulation(
                out,
                users=users,
                box_users=box_users,
                games=games,
                distributions=distributions,
                rules=rules,
                seed=seed,
                formats=formats,
                on_figure=lambda: progress.update(1),
            )
        except RuleError as error:
            raise Failure(str(error)) from None
    if as_json:
        print_json({"seed": seed, "games": games, "files": list(map(str, files))})
    else:
        say(f"Wrote {len(files)} files to {out}, from {games} games per point with seed {seed}.")
