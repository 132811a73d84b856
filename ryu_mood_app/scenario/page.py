"""Writes a study's figures, and one HTML page that holds them and needs no other file."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from ryu_mood_app.analysis.figures import Drawing, rule_name
from ryu_mood_app.scenario import scenario_figures
from ryu_mood_app.scenario.aggregates import Comparison, Row, as_shown
from ryu_mood_app.scenario.definition import NO_METERS

_MOST_ROWS = 200
_SMALLEST_SHOWN = 0.0005  # in three decimals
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
    "quiet_s": "Quiet (s)",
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
    """Returns the figures' files, and the page."""
    figures = []
    with Drawing(out, formats) as drawing:
        for name, (draw, caption) in _FIGURES.items():
            if name == "congestion" and not comparison.congestion:
                continue
            figure = draw(comparison)
            drawing.save(name, figure)
            # Drawing is slow, so a PNG file that was just saved is used again.
            png = (out / f"{name}.png").read_bytes() if "png" in formats else _as_png(figure)
            figures.append(_figure_html(png, caption))
    page = out / "index.html"
    page.write_text(_html(comparison, figures), encoding="utf-8", errors="backslashreplace")
    return [*drawing.files, page]


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _figure_html(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _html(comparison: Comparison, figures: list[str]) -> str:
    scenario = comparison.scenario
    where = "on the wire" if comparison.mode == "wire" else "in the model"
    title = escape(f"{scenario.path.stem}, {where}")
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
request. Here and in the figures both are of what was received, and leave out time with no route.
{_note_on_lenders(comparison)}</small></p>
{"".join(figures)}
<h2>Users</h2>
{_table(comparison.users[:_MOST_ROWS], ["rule", "user"], _user_columns(comparison))}
<p><small>Means over the time in which the user had a demand. Here PS and DFS are of what was allocated.
{_note_on_baseline(comparison)}
{_note_on_hidden_rows(comparison)}</small></p>
<h2>Scenario</h2>
<pre>{escape(scenario.text)}</pre>
<p><small>{escape(_versions(comparison))}</small></p>
</body></html>
"""


def _method(comparison: Comparison) -> str:
    """A paragraph on how the numbers came about."""
    scenario = comparison.scenario
    epoch_s = scenario.settings.epoch
    size = f"Users: {len(scenario.users):,}. Demands: {len(scenario.flows):,}. Seed: {scenario.seed}."
    length = f"Each run lasts {scenario.epochs * epoch_s:g} s, in epochs of {epoch_s:g} s."
    if comparison.mode == "wire":
        source = "Rates are Mbit/s of whole frames, counted at the receivers in Mininet, behind Open vSwitch."
    else:
        source = "Rates are Mbit/s, from the controller's own routing and planning with ideal meters."
    if scenario.repeats > 1:
        spread = f"Whiskers, bands and &plusmn; are 95% confidence intervals over {scenario.repeats} repeats."
    else:
        spread = "There is one repeat, so there are no confidence intervals."
    return f"{size} {length} {source} {spread}"


def _user_columns(comparison: Comparison) -> dict[str, str]:
    """Without the columns that would say nothing in this study."""
    columns = dict(_USER_COLUMNS)
    if comparison.mode != "wire":
        del columns["model_bps"]
    for name in ("routeless_s", "quiet_s"):
        if not any(row[name] for row in comparison.users):
            del columns[name]
    return columns


def _note_on_lenders(comparison: Comparison) -> str:
    if not any(row["quiet_s"] for row in comparison.users):
        return ""
    return "A quiet lender has all that it wants, so that time is left out too."


def _note_on_baseline(comparison: Comparison) -> str:
    if NO_METERS not in comparison.scenario.rules:
        return ""
    return "With no meters, the queues do the allocating."


def _note_on_hidden_rows(comparison: Comparison) -> str:
    hidden = len(comparison.users) - _MOST_ROWS
    if hidden <= 0:
        return ""
    return f"summary.csv has {hidden:,} more rows."


def _versions(comparison: Comparison) -> str:
    """Each once. A package has several if it was upgraded between runs."""
    found = []
    for record in comparison.records:
        for name, version in record.versions.items():
            found.append(f"{name} {version}")
    return "; ".join(dict.fromkeys(found))


def _warning(headline: str, notes: Sequence[str]) -> str:
    if not notes:
        return ""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f'<div class="warning"><p><strong>{headline}</strong></p><ul>{items}</ul></div>'


def _table(rows: Iterable[Row], name_keys: Sequence[str], titles: dict[str, str]) -> str:
    """Columns of names, and then for each of `titles` a column of means and one of their intervals."""
    lines = [_header_row(name_keys, titles.values())]
    for row in rows:
        names = "".join(_name_cell(row, key) for key in name_keys)
        numbers = "".join(_number_cells(row, key) for key in titles)
        lines.append(f"<tr>{names}{numbers}</tr>")
    return '<div class="wide"><table>' + "\n".join(lines) + "</table></div>"


def _header_row(name_keys: Iterable[str], titles: Iterable[str]) -> str:
    names = "".join(f'<th class="name">{key.capitalize()}</th>' for key in name_keys)
    numbers = "".join(f"<th>{title}</th><th></th>" for title in titles)
    return f"<tr>{names}{numbers}</tr>"


def _name_cell(row: Row, key: str) -> str:
    name = row[key]
    if key == "rule":
        name = rule_name(name)
    return f'<td class="name">{escape(name)}</td>'


def _number_cells(row: Row, key: str) -> str:
    """A mean, and the half-width of its interval where that shows in three decimals."""
    value = as_shown(row, key)
    if math.isnan(value):
        text = "&ndash;"
    elif key.endswith("_s"):
        text = f"{value:g}"
    else:
        text = f"{value:.3f}"
    error = as_shown(row, f"{key}_ci")
    spread = f"&plusmn;{error:.3f}" if error >= _SMALLEST_SHOWN else ""
    return f'<td>{text}</td><td class="error">{spread}</td>'
