"""Writes a study's figures, and one HTML page that holds them and needs no other file."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ryu_mood_app.analysis.figures import Drawing, rule_name
from ryu_mood_app.scenario import scenario_figures
from ryu_mood_app.scenario.aggregates import Comparison, Row
from ryu_mood_app.scenario.definition import NO_METERS

_MOST_ROWS = 200
_FIGURES = {
    "users": (scenario_figures.users, "What each user received, and the satisfaction that this gives."),
    "indices": (scenario_figures.indices, "Fairness and throughput, from what was received."),
    "congestion": (scenario_figures.congestion, "The two indices as the busiest link grows scarce."),
    "timeline": (scenario_figures.timeline, "What was received in each epoch."),
}
_RULE_COLUMNS = {
    "delivered_bps": "Delivered",
    "delivered_mean_ps": "Mean PS",
    "delivered_min_ps": "Lowest PS",
    "delivered_mean_dfs": "Mean DFS",
    "delivered_jain_ps": "Jain, PS",
    "delivered_jain_dfs": "Jain, DFS",
}
_USER_COLUMNS = {
    "requested_bps": "Requested",
    "allocated_bps": "Allocated",
    "delivered_bps": "Delivered",
    "model_bps": "Model",
    "ps": "PS",
    "dfs": "DFS",
    "routeless_s": "No route (s)",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; font-size: 1.2rem } figure { margin: 1.5rem 0 } img { width: 100% }
figcaption, small { color: #57606a } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap;
        font-size: 14px }
th, td { padding: .25rem .3rem .25rem .8rem; text-align: right;
         border-bottom: 1px solid #e3e6ea }
.name { text-align: left } .error, th:empty { padding: 0; text-align: left; color: #57606a; font-size: 80% }
pre { background: #f6f8fa; padding: 1rem; overflow-x: auto }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .1rem 1rem; margin: 1rem 0 }
"""


def write_page(out: Path, comparison: Comparison, formats: Sequence[str]) -> list[Path]:
    figures = []
    with Drawing(out, formats) as drawing:
        for name, (draw, caption) in _FIGURES.items():
            if name != "congestion" or comparison.congestion:
                drawing.save(name, figure := draw(comparison))
                if "png" in formats:
                    image = (out / f"{name}.png").read_bytes()
                else:
                    figure.savefig(buffer := io.BytesIO(), format="png")
                    image = buffer.getvalue()
                source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
                figures.append(
                    f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
                )
    page = out / "index.html"
    page.write_text(_html(comparison, figures), encoding="utf-8", errors="backslashreplace")
    return [*drawing.files, page]


def _html(comparison: Comparison, figures: list[str]) -> str:
    scenario, wire = comparison.scenario, comparison.mode == "wire"
    title = escape(f"{scenario.path.stem}, {'on the wire' if wire else 'in the model'}")
    columns = dict(_USER_COLUMNS)
    if not wire:
        del columns["model_bps"]
    if not any(row["routeless_s"] for row in comparison.users):
        del columns["routeless_s"]
    versions = dict.fromkeys(
        f"{name} {value}" for run in comparison.records for name, value in run.versions.items()
    )
    hidden = len(comparison.users) - _MOST_ROWS
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
{_warning("The machine was too busy for these rates to be trusted.", comparison.notes("busy"))}
{_warning("Problems were reported during these runs.", comparison.notes("problems"))}
<p>{_method(comparison)}</p>
<h2>Rules</h2>
{_table(comparison.rules, ["rule"], _RULE_COLUMNS)}
<p><small>PS is where a user's rate lies between its minimal and its maximal right. DFS is its rate over its
request. Here and in the figures both are of what was received, and leave out time with no route.</small></p>
{"".join(figures)}
<h2>Users</h2>
{_table(comparison.users[:_MOST_ROWS], ["rule", "user"], columns)}
<p><small>Means over the time in which the user had a demand. Here PS and DFS are of what was allocated.
{"With no meters, the queues do the allocating." * (NO_METERS in scenario.rules)}
{f"summary.csv has {hidden:,} more rows." * (hidden > 0)}</small></p>
<h2>Scenario</h2>
<pre>{escape(scenario.text)}</pre>
<p><small>{escape("; ".join(versions))}</small></p>
</body></html>
"""


def _method(comparison: Comparison) -> str:
    scenario, epoch_s = comparison.scenario, comparison.scenario.settings.epoch
    source = (
        "Rates are Mbit/s of whole frames, counted at the receivers in Mininet, behind Open vSwitch."
        if comparison.mode == "wire"
        else "Rates are Mbit/s, from the controller's own routing and planning with ideal meters."
    )
    spread = (
        f"Whiskers, bands and &plusmn; are 95% confidence intervals over {scenario.repeats} repeats."
        if scenario.repeats > 1
        else "There is one repeat, so there are no confidence intervals."
    )
    size = f"Users: {len(scenario.users):,}. Demands: {len(scenario.flows):,}. Seed: {scenario.seed}."
    length = f"Each run lasts {scenario.epochs * epoch_s:g} s, in epochs of {epoch_s:g} s."
    return f"{size} {length} {source} {spread}"


def _warning(headline: str, notes: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f'<div class="warning"><p><strong>{headline}</strong></p><ul>{items}</ul></div>' if notes else ""


def _table(rows: Iterable[Row], names: Sequence[str], columns: dict[str, str]) -> str:
    head = [f'<th class="name">{name.capitalize()}</th>' for name in names]
    lines = ["".join([*head, *(f"<th>{title}</th><th></th>" for title in columns.values())])]
    for row in rows:
        texts = [rule_name(row[name]) if name == "rule" else row[name] for name in names]
        cells = [f'<td class="name">{escape(text)}</td>' for text in texts]
        lines.append("".join([*cells, *(_cells(row, key) for key in columns)]))
    return '<div class="wide"><table>' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _cells(row: Row, key: str) -> str:
    """A mean, and the half-width of its interval where that shows in three decimals."""
    value, error = (row[name] / (1e6 if "_bps" in key else 1) for name in (key, f"{key}_ci"))
    text = "&ndash;" if value != value else f"{value:g}" if key.endswith("_s") else f"{value:.3f}"
    spread = f"&plusmn;{error:.3f}" if error >= 0.0005 else ""
    return f'<td>{text}</td><td class="error">{spread}</td>'
