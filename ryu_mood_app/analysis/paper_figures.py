"""The figures of `moodctl simulate`, drawn from the same rows as its CSV files."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ryu_mood_app.analysis.figures import COLOURS, DASHES, MARKERS, panels, rule_name
from ryu_mood_app.fairness.games import CASES

_Rows = Sequence[dict[str, Any]]
_NAMES = {
    "uniform": "uniform",
    "weibull": "Weibull",
    "jain_index": "Jain's index",
    "player_fairness_index": "Players fairness index",
    "dfs": "Demand fraction satisfaction (DFS)",
    "ps": "Player satisfaction (PS)",
    "Gm": "Gm: moderate user, greedy group",
    "Gg": "Gg: greedy user, greedy group",
    "Mm": "Mm: moderate user, moderate group",
    "Mg": "Mg: greedy user, moderate group",
}
_ESTATE = "Estate / total demand (%)"
_ESTATE_TICKS = (5, 20, 35, 50, 65, 80, 95)


def _distinct(rows: _Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _where(rows: _Rows, **values: object) -> _Rows:
    return [row for row in rows if all(row[column] == value for column, value in values.items())]


def _column(rows: _Rows, column: str) -> list[Any]:
    return [row[column] for row in rows]


def _title(axes: Any, number: int, text: str) -> None:
    axes.set_title(f"({chr(ord('a') + number)}) {text}")


def cases(rows: _Rows) -> Figure:
    distributions, users = _distinct(rows, "distribution"), _distinct(rows, "users")
    figure, grid = panels(len(distributions), len(users), 1.8, sharex=True, sharey=True)
    for number, (axes, (distribution, count)) in enumerate(zip(grid.flat, product(distributions, users))):
        part = _where(rows, distribution=distribution, users=count)
        for case, colour, marker in zip(CASES, COLOURS, MARKERS):
            percents = [100 * fraction for fraction in _column(part, case)]
            axes.plot(
                _column(part, "estate_percent"), percents, color=colour, marker=marker, label=_NAMES[case]
            )
        axes.set(xticks=_ESTATE_TICKS, ylim=(-3, 103))
        _title(axes, number, f"{count} users, {_NAMES[distribution]}")
    for axes in grid[:, 0]:
        axes.set_ylabel("Users (%)")
    for axes in grid[-1]:
        axes.set_xlabel(_ESTATE)
    figure.legend(handles=grid[0, 0].get_lines(), loc="outside lower center", ncols=min(2, len(users)))
    return figure


def indices(rows: _Rows) -> Figure:
    rules = _distinct(rows, "rule")
    columns = 2 if len(rules) == 4 else min(3, len(rules))
    figure, grid = panels(-(-len(rules) // columns), columns, 1.75, sharey=True)
    for number, (axes, rule) in enumerate(zip(grid.flat, rules)):
        for measure, style in (("jain_index", 1), ("player_fairness_index", 0)):
            part = _where(rows, rule=rule, measure=measure)
            at, colour = _column(part, "estate_percent"), COLOURS[style]
            axes.fill_between(
                at, _column(part, "q1"), _column(part, "q3"), color=colour, alpha=0.2, linewidth=0
            )
            line = {"color": colour, "marker": MARKERS[style], "linestyle": DASHES[style]}
            axes.plot(at, _column(part, "mean"), label=_NAMES[measure], **line)
        axes.set(xticks=_ESTATE_TICKS, ylim=(0, 1.04))
        if number + columns >= len(rules):
            axes.set_xlabel(_ESTATE)
        _title(axes, number, rule_name(rule))
    for axes in grid.flat[len(rules) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("Mean index")
    band = Patch(color="grey", alpha=0.3, linewidth=0, label="First to third quartile")
    figure.legend(
        handles=[*grid[0, 0].get_lines(), band], loc="outside lower center", ncols=3 if columns > 1 else 1
    )
    figure.suptitle(f"{rows[0]['users']} users, {_NAMES[rows[0]['distribution']]} demands")
    return figure


def satisfaction(rows: _Rows) -> Figure:
    percents, users, rules = (_distinct(rows, column) for column in ("estate_percent", "users", "rule"))
    figure, grid = panels(len(percents), len(users), 2.0, sharex=True)
    looks: dict[str, dict[str, Any]] = {
        "dfs": {"facecolor": "white", "edgecolor": COLOURS[1]},
        "ps": {"facecolor": to_rgba(COLOURS[0], 0.45), "edgecolor": COLOURS[0]},
    }
    for number, (axes, (percent, count)) in enumerate(zip(grid.flat, product(percents, users))):
        for (measure, look), shift in zip(looks.items(), (-0.19, 0.19)):
            part = _where(rows, estate_percent=percent, users=count, measure=measure)
            line = {"color": look["edgecolor"], "linewidth": 0.7}
            axes.bxp(
                [{**row, "med": row["median"], "whislo": row["low"], "whishi": row["high"]} for row in part],
                positions=[place + shift for place in range(len(rules))],
                widths=0.3,
                patch_artist=True,
                showfliers=False,
                manage_ticks=False,
                boxprops={**look, "linewidth": 0.7},
                medianprops={**line, "linewidth": 1.4},
                whiskerprops=line,
                capprops=line,
            )
        names = [rule_name(rule) for rule in rules]
        axes.set_xticks(range(len(rules)), names, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.6, len(rules) - 0.4)
        axes.grid(visible=False, axis="x")
        _title(axes, number, f"{count} users, estate {percent}% of demand")
    for axes in grid[:, 0]:
        axes.set_ylabel("Satisfaction")
    handles = [Patch(label=_NAMES[measure], **look) for measure, look in looks.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(2, len(users)))
    figure.suptitle(f"{_NAMES[rows[0]['distribution']].capitalize()} demands")
    return figure
