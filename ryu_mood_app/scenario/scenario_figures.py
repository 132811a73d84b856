"""The figures of `moodctl run`. Whiskers and bands are 95% confidence intervals over the repeats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ryu_mood_app.analysis.figures import COLOURS, DASHES, MARKERS, PAGE_WIDTH, label, panels, rule_name
from ryu_mood_app.analysis.intervals import mean
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.scenario.aggregates import Comparison, Row
from ryu_mood_app.scenario.definition import NO_METERS

_MOST_BARS = 12  # users; more are drawn as points
_MOST_NAMED = 40
_MOST_LINES = 6
_POINTS = 500
_WHISKER: dict[str, Any] = {"elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
_INDICES = {
    "delivered_jain_ps": "Players' fairness index (Jain's, of PS)",
    "delivered_jain_dfs": "Jain's index of DFS",
    "delivered_min_ps": "Lowest PS",
    "delivered_bps": "Total delivered (Mbit/s)",
}


def _colour(index: int, rule: str) -> str:
    return COLOURS[-1] if rule == NO_METERS else COLOURS[index % (len(COLOURS) - 1)]


def _column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row[name] / (1e6 if "_bps" in name else 1) for row in rows])


def _legend(figure: Figure, handles: Sequence[Any]) -> None:
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles) if len(handles) <= 6 else 4)


def users(comparison: Comparison) -> Figure:
    """What each user received, and how satisfied that leaves it."""
    names, rules = comparison.scenario.users, comparison.scenario.rules
    titles = {
        "delivered_bps": "Delivered (Mbit/s)",
        "delivered_ps": "Player satisfaction (PS)",
        "delivered_dfs": "Demand fraction (DFS)",
    }
    few = len(names) <= 4 and len(names) * len(rules) <= 16
    figure, grid = panels(1, 3, 2.0) if few else panels(3, 1, 1.55, sharex=True)
    figure.set_figwidth(PAGE_WIDTH)
    requested = _column(comparison.users[: len(names)], "requested_bps")
    order = np.arange(len(names)) if len(names) <= _MOST_BARS else np.argsort(-requested, kind="stable")
    places, width = np.arange(len(names)), 0.8 / len(rules)
    for axes, (key, title) in zip(grid.flat, titles.items()):
        for index, rule in enumerate(rules):
            rows = comparison.users[index * len(names) : (index + 1) * len(names)]
            at, values, errors = (
                places - 0.4 + width * (index + 0.5),
                _column(rows, key)[order],
                _column(rows, f"{key}_ci")[order],
            )
            look = {"color": _colour(index, rule), "label": rule_name(rule)}
            if len(names) <= _MOST_BARS:
                axes.bar(
                    at,
                    values,
                    0.9 * width,
                    yerr=np.nan_to_num(errors),
                    error_kw=_WHISKER if np.nansum(errors) > 1e-9 else {"alpha": 0},
                    **look,
                )
            else:
                axes.errorbar(
                    at,
                    values,
                    np.nan_to_num(errors),
                    linestyle="",
                    marker=MARKERS[index % 4],
                    elinewidth=0.6,
                    **look,
                )
        axes.set_title(title)
        axes.grid(visible=False, axis="x")
        axes.set_ylim(0 if len(names) <= _MOST_BARS else -0.05, 1.05)
        if len(names) <= _MOST_NAMED:
            ticks = [label(names[user], 14) for user in order]
            slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            axes.set_xticks(places, ticks, **(slant if sum(map(len, ticks)) > (24 if few else 80) else {}))
    first = grid.flat[0]
    first.hlines(
        requested[order],
        places - 0.42,
        places + 0.42,
        "black",
        linewidth=0.8,
        linestyle="--",
        label="Requested",
    )
    first.set_ylim(0, 1.06 * max(first.dataLim.y1, 1e-3))
    if len(names) > _MOST_NAMED:
        grid.flat[-1].set_xlabel("Users, from the largest request to the smallest")
    _legend(figure, first.get_legend_handles_labels()[0])
    return figure


def indices(comparison: Comparison) -> Figure:
    rules = comparison.scenario.rules
    figure, grid = panels(2, 2, 0.55 + 0.17 * len(rules), sharey=True)
    colours = [_colour(index, rule) for index, rule in enumerate(rules)]
    for axes, (key, title) in zip(grid.flat, _INDICES.items()):
        values, errors = _column(comparison.rules, key), np.nan_to_num(_column(comparison.rules, f"{key}_ci"))
        whiskers = _WHISKER if errors.sum() > 1e-9 else {"alpha": 0}
        axes.barh(range(len(rules)), values, 0.65, xerr=errors, color=colours, error_kw=whiskers)
        axes.set(title=title, xlim=(0, None if key == "delivered_bps" else 1.03))
        axes.grid(visible=False, axis="y")
    grid[0, 0].set_yticks(range(len(rules)), [rule_name(rule) for rule in rules])
    grid[0, 0].invert_yaxis()
    return figure


def congestion(comparison: Comparison) -> Figure:
    """The paper's two indices against the estate, which is the inverse of the load."""
    figure, grid = panels(1, 2, 2.3, sharey=True)
    for axes, (key, title) in zip(grid.flat, _INDICES.items()):
        for index, rule in enumerate(comparison.scenario.rules):
            rows = sorted(
                (row for row in comparison.congestion if row["rule"] == rule), key=lambda row: row["load"]
            )
            at, values, errors = 100 / _column(rows, "load"), _column(rows, key), _column(rows, f"{key}_ci")
            look = {
                "color": _colour(index, rule),
                "linestyle": DASHES[index % 4],
                "marker": MARKERS[index % 4],
            }
            # With no meters the model gives the proportional shares, whose line must stay in sight.
            axes.plot(at, values, label=rule_name(rule), zorder=2 + (rule != NO_METERS), **look)
            axes.fill_between(
                at,
                values - errors,
                np.minimum(values + errors, 1),
                color=look["color"],
                alpha=0.13,
                linewidth=0,
            )
        axes.set(title=title, xlabel="Capacity / demand at the busiest link (%)")
    grid[0, 0].set_ylim(max(0, min(axes.dataLim.y0 for axes in grid.flat) - 0.03), 1.02)
    _legend(figure, grid[0, 0].get_lines())
    return figure


def timeline(comparison: Comparison) -> Figure:
    """A panel for each rule, with what the largest users received in each epoch."""
    scenario, rules = comparison.scenario, comparison.scenario.rules
    columns = 1 if len(rules) == 1 else 2 if len(rules) in (2, 4) else 3
    figure, grid = panels(-(-len(rules) // columns), columns, 1.55, sharey=True)
    figure.set_figwidth(PAGE_WIDTH)
    asked = np.nansum(comparison.timelines[rules[0]]["requested_bps"], 0)
    shown = np.sort(np.argsort(-asked, kind="stable")[:_MOST_LINES]).tolist()
    width = -(-scenario.epochs // _POINTS)
    edges = (
        np.minimum(np.arange(-(-scenario.epochs // width) + 1) * width, scenario.epochs)
        * scenario.settings.epoch
    )

    def steps(values: Floats) -> Floats:
        padded = np.pad(values / 1e6, (0, -len(values) % width), constant_values=np.nan)
        return np.repeat(mean(padded.reshape(-1, width), 1), 2)

    handles: list[Any] = []
    times = np.repeat(edges, 2)[1:-1]
    for number, (axes, rule) in enumerate(zip(grid.flat, rules)):
        handles = []
        for style, user in enumerate(shown):
            rate, error = (
                steps(comparison.timelines[rule][key][:, user])
                for key in ("delivered_bps", "delivered_bps_ci")
            )
            look = {
                "color": COLOURS[style],
                "linestyle": DASHES[style % 4],
                "label": label(scenario.users[user], 20),
            }
            handles += axes.plot(times, rate, **look)
            axes.fill_between(
                times,
                np.maximum(rate - error, 0),
                rate + error,
                color=COLOURS[style],
                alpha=0.15,
                linewidth=0,
            )
        for epoch in list(scenario.link_changes)[:20]:
            axes.axvline(epoch * scenario.settings.epoch, color="black", linewidth=0.6, linestyle=":")
        axes.set(title=rule_name(rule), xlim=(0, edges[-1]))
        if number + columns >= len(rules):
            axes.set_xlabel("Time (s)")
    highest = max(
        np.nanmax(np.nan_to_num(each["delivered_bps"][:, shown])) for each in comparison.timelines.values()
    )
    grid[0, 0].set_ylim(0, 1.12 * max(highest / 1e6, 1e-3))
    for axes in grid.flat[len(rules) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("Delivered (Mbit/s)")
    if scenario.link_changes:
        handles.append(Line2D([], [], color="black", linewidth=0.6, linestyle=":", label="A link changes"))
    if len(scenario.users) > _MOST_LINES:
        figure.suptitle(f"The {_MOST_LINES} users who request most, of {len(scenario.users):,}")
    _legend(figure, handles)
    return figure
