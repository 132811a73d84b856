"""`moodctl simulate`: the paper's numerical section, as figures and CSV."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import click

from ryu_mood_app.analysis.simulation import DISTRIBUTIONS, EXTREME_PERCENTS, PERCENTS, Sample, quartiles
from ryu_mood_app.cli.experiment import (
    formats_option,
    list_option,
    one_of,
    output_folder,
    rules_option,
    write_dicts,
)
from ryu_mood_app.cli.options import json_option
from ryu_mood_app.cli.output import print_json, say

_MAX_CLAIMS = 2_000_000
_MAX_PANELS = 6
_USERS = click.IntRange(2, 10_000)
_Row = dict[str, Any]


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
    from ryu_mood_app.analysis import paper_figures
    from ryu_mood_app.analysis.figures import Drawing

    sweeps, boxes = list(product(distributions, users)), list(product(distributions, box_users))
    steps = 2 * len(sweeps) + len(boxes) + len(distributions) + 1
    cases: list[_Row] = []
    indices: list[_Row] = []
    satisfaction: list[_Row] = []
    progress: Any = click.progressbar(length=steps, label="Simulating", file=sys.stderr)
    with output_folder(out), progress, Drawing(out, formats) as drawing:
        for distribution, count in sweeps:
            setting = {"distribution": distribution, "users": count}
            sample = Sample(distribution, count, games, seed)
            cases += [{**setting, "estate_percent": at, **sample.case_fractions(at)} for at in PERCENTS]
            rows = list(_summaries(setting, sample, PERCENTS, rules, ("jain_index", "player_fairness_index")))
            indices += rows
            progress.update(1)
            drawing.save(f"indices-{distribution}-{count}", paper_figures.indices(rows))
            progress.update(1)
        drawing.save("cases", paper_figures.cases(cases))
        progress.update(1)

        for distribution in distributions:
            rows = []
            for count in box_users:
                setting = {"distribution": distribution, "users": count}
                sample = Sample(distribution, count, games, seed)
                rows += _summaries(setting, sample, EXTREME_PERCENTS, rules, ("dfs", "ps"))
                progress.update(1)
            satisfaction += rows
            drawing.save(f"satisfaction-{distribution}", paper_figures.satisfaction(rows))
            progress.update(1)

        tables = {"cases": cases, "indices": indices, "satisfaction": satisfaction}
        files = [*(write_dicts(out / f"{name}.csv", rows) for name, rows in tables.items()), *drawing.files]

    if as_json:
        print_json({"seed": seed, "games": games, "files": list(map(str, files))})
    else:
        say(f"Wrote {len(files)} files to {out}, from {games} games per point with seed {seed}.")


def _summaries(
    setting: _Row, sample: Sample, percents: Sequence[int], rules: Sequence[str], measures: Sequence[str]
) -> Iterator[_Row]:
    for rule, percent in product(rules, percents):
        outcome = sample.outcome(percent, rule)
        for measure in measures:
            spread = quartiles(getattr(outcome, measure))
            yield {**setting, "rule": rule, "estate_percent": percent, "measure": measure, **spread}
