"""`moodctl allocate`: one capacity divided under every rule, as in the paper's Table I."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from ryu_mood_app import fairness
from ryu_mood_app.cli.experiment import rules_option
from ryu_mood_app.cli.options import json_option
from ryu_mood_app.cli.output import Failure, print_json, print_table, say, warn
from ryu_mood_app.cli.readers.files import encoding_option
from ryu_mood_app.cli.readers.table import read_table
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_rate

_COLUMNS = {
    **dict.fromkeys(("user", "name", "player"), "user"),
    **dict.fromkeys(("claim", "claims", "demand", "demands", "rate", "rate_bps", "requested_bps"), "claim"),
    "id": "id",
    "weight": "weight",
}
_BARE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ROW_UNITS = ((1e12, "Tbit/s"), (1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s"), (1.0, "bit/s"))


@dataclass
class _Entry:
    """A claim as it was written."""

    place: str  # for messages
    user: str
    claim: str
    weight: str = ""
    column: str = ""


@dataclass
class _Problem:
    users: list[str]
    claims: Floats
    weights: Floats | None
    capacity: float
    in_bps: bool


@click.command("allocate")
@click.argument("claims", nargs=-1, metavar="[[NAME=]CLAIM]...")
@click.option("--capacity", "-c", required=True, metavar="AMOUNT", help="What there is to divide.")
@click.option("--file", "-f", "path", metavar="CSV", help="Read claims from columns user, claim and weight.")
@encoding_option
@rules_option
@click.option("--weights", metavar="W,W,...", help="One for each claim; adds the weighted proportional rule.")
@click.option("--alpha", type=float, help="Adds the alpha-fair rule, with the weights if there are any.")
@json_option
def command(
    claims: tuple[str, ...],
    capacity: str,
    path: str | None,
    encoding: str | None,
    rules: tuple[str, ...],
    weights: str | None,
    alpha: float | None,
    as_json: bool,
) -> None:
    """Divide one capacity among claims, under every rule.

    Amounts are all bare numbers, or all rates. Claims under one name are added up.

    \b
      moodctl allocate --capacity 10 3 13 2
      moodctl allocate --capacity 1Gbps alice=300Mbps bob=1.3Gbps
      moodctl allocate --capacity 10Mbps demands.csv
    """
    if path is None and len(claims) == 1 and claims[0].lower().endswith((".csv", ".tsv", ".txt")):
        path, claims = claims[0], ()
    if bool(claims) == (path is not None):
        raise click.UsageError("give either claims, as in `3 13 2`, or a CSV file")
    entries = _from_arguments(claims) if path is None else _from_file(path, encoding)
    if weights is not None:
        _set_weights(entries, weights.split(","))
    problem = _problem(entries, capacity)
    try:
        results = _solve(problem, rules, alpha)
    except ValueError as error:
        raise Failure(str(error)) from error
    if as_json:
        print_json(results)
    else:
        _print_results(problem, results)


def _from_arguments(claims: Sequence[str]) -> list[_Entry]:
    parts = (claim.rpartition("=") for claim in claims)
    return [_Entry(f"claim {i}", name.strip(), claim.strip()) for i, (name, _, claim) in enumerate(parts, 1)]


def _from_file(path: str, encoding: str | None) -> list[_Entry]:
    table = read_table(path, _COLUMNS, encoding=encoding, headerless=("user", "claim"))
    if "claim" not in table.titles:
        raise Failure(f"{table.name} has no column named claim, demand or rate")
    if table.titles["claim"].lower().endswith("bps"):
        table.units.setdefault("claim", "bps")
    for row in table.above:  # "capacity,10" there is a title, but sorting can put claims there too
        if _BARE.match(row.cells.get("claim", "")):
            warn(f"{table.name}, row {row.number} is above the header, so it does not count as a claim")
    return [
        _Entry(
            f"{table.name}, row {row.number}",
            row.cells.get("user", "" if "user" in table.titles else row.cells.get("id", "")),
            table.number(row, "claim"),
            table.number(row, "weight"),
            f", column {table.titles['claim']}",
        )
        for row in table.rows
    ]


def _set_weights(entries: list[_Entry], weights: list[str]) -> None:
    if len(weights) != len(entries):
        raise Failure(f"--weights has {len(weights)} values for {len(entries)} claims")
    for entry, weight in zip(entries, weights):
        entry.weight = weight.strip()


def _number(text: str) -> float:
    if not _BARE.fullmatch(text):
        raise ValueError(f"{shown(text)} is not a number; write it like 2.5")
    if not 0 <= float(text) < math.inf:
        raise ValueError(f"{shown(text)} is not a finite number, 0 or more")
    return abs(float(text))


def _read(place: str, text: str, parse: Callable[[str], float]) -> float:
    try:
        return parse(text)
    except ValueError as error:
        raise Failure(f"{place}: {error if text else 'it is missing'}") from error


def _problem(entries: list[_Entry], capacity: str) -> _Problem:
    written = [capacity.strip(), *(entry.claim for entry in entries)]
    in_bps = any(re.fullmatch(r"[\d.,]+([eE][-+]?\d+)?\s*[A-Za-z/]+", text) for text in written)
    parse: Callable[[str], float] = parse_rate if in_bps else _number
    estate = _read("--capacity", written[0], parse)
    weighted = any(entry.weight for entry in entries)

    # A claim with no name is a user of its own, even if someone else is named like its number.
    claims: dict[str | int, float] = {}
    weights: dict[str | int, float] = {}
    for number, entry in enumerate(entries, 1):
        user = entry.user or number
        claims[user] = claims.get(user, 0.0) + _read(entry.place + entry.column, entry.claim, parse)
        if weighted:
            place = f"{entry.place}, weight"
            weight = _read(place, entry.weight, _number)
            if claims[user] and not weight:
                raise Failure(f"{place}: it must be above 0 for whoever claims something")
            if weights.setdefault(user, weight) != weight:
                raise Failure(f"{place}: {shown(user)} already has the weight {weights[user]:g}")
    given = np.array(list(weights.values())) if weighted else None
    return _Problem(list(map(str, claims)), np.array(list(claims.values())), given, estate, in_bps)


def _solve(problem: _Problem, rules: Sequence[str], alpha: float | None) -> dict[str, dict[str, Any]]:
    claims, estate = problem.claims, problem.capacity
    allocations = {rule: fairness.allocate(claims, estate, rule) for rule in rules}
    if problem.weights is not None:
        allocations["weighted"] = fairness.weighted_proportional(claims, estate, problem.weights)
    if alpha is not None:
        allocations["alpha"] = fairness.alpha_fair(claims, estate, alpha, problem.weights)
    game = {
        "users": problem.users,
        "claims": claims.tolist(),
        "min_rights": fairness.minimal_rights(claims, estate).tolist(),
        "max_rights": fairness.maximal_rights(claims, estate).tolist(),
        "cases": fairness.player_cases(claims, estate),
        "mood": fairness.mood(claims, estate),
    }
    results: dict[str, dict[str, Any]] = {
        rule: {
            "allocation": shares.tolist(),
            "ps": fairness.player_satisfaction(shares, claims, estate).tolist(),
            "dfs": fairness.demand_fraction(shares, claims).tolist(),
            "jain_index": fairness.jain_index(shares, claims),
            "player_fairness_index": fairness.player_fairness_index(shares, claims, estate),
            "atkinson_index": fairness.atkinson_index(shares),
            **game,
        }
        for rule, shares in allocations.items()
    }
    if "shapley" in results:
        results["shapley"]["standard_error"] = fairness.shapley_error(claims, estate).tolist()
    return results


def _print_results(problem: _Problem, results: dict[str, dict[str, Any]]) -> None:
    units = _ROW_UNITS if problem.in_bps else ((1.0, ""),)
    scale, unit = next((pair for pair in units if problem.capacity >= pair[0]), units[-1])
    game = next(iter(results.values()))

    def amount(value: float) -> str:
        value /= scale
        return f"{value:.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"

    capacity, claimed = (
        f"{amount(value)} {unit}".strip() for value in (problem.capacity, problem.claims.sum())
    )
    say(f"Capacity {capacity}, claims {claimed}, mood {game['mood']:.3f}")
    say()
    amounts = (map(amount, game[key]) for key in ("claims", "min_rights", "max_rights"))
    print_table(
        ["User", "Claim", "Min right", "Max right", "Case"], zip(problem.users, *amounts, game["cases"])
    )

    # One table, so that a rule's column runs from its shares down to its indices.
    rows: list[list[str]] = []
    for title, key, show in (("Share", "allocation", amount), ("PS", "ps", _rate), ("DFS", "dfs", _rate)):
        for i, user in enumerate(problem.users):
            rows.append(["" if i else title, user, *(show(result[key][i]) for result in results.values())])
        rows.append([""] * (len(results) + 2))
    rows += [
        ["Index", "Jain", *(_rate(result["jain_index"]) for result in results.values())],
        ["", "Players fairness", *(_rate(result["player_fairness_index"]) for result in results.values())],
        ["", "1 - Atkinson", *(_rate(1 - result["atkinson_index"]) for result in results.values())],
    ]
    say()
    print_table(["", "", *results], rows, left=(0, 1))
    if error := max(results.get("shapley", {}).get("standard_error", [0])):
        say()
        say(f"Shapley is sampled; its largest standard error is {amount(error)} {unit}".strip() + ".")


def _rate(value: float) -> str:
    return f"{value:.3f}"
