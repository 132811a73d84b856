"""Rows that read well and may still not mean what they say: totals, merged cells and look-alike names."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterable
from itertools import islice

from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.columns import LOOSE_MATCH_COLUMNS, MATCH_FIELDS
from ryu_mood_app.cli.readers.table import Row, Table
from ryu_mood_app.model.lookalikes import plain
from ryu_mood_app.model.text import MAX_NAME_LENGTH, shown
from ryu_mood_app.model.units import parse_rate

_TOTALS = {"total", "totals", "sum", "grand total"}
# Any of these may also begin a user's name, so they count only where the row holds a sum.
_LIKE_A_TOTAL = re.compile(
    r"(sub-?|grand )?totals?\b|sum\b|all\b|overall\b|summe|gesamt|totale|totaal|suma|somme|razem"
    r"|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1|\u603b\u8ba1|\u03c3$|\u2211$|.*\btotal$"
)
_MATCH_COLUMNS = {*MATCH_FIELDS, *LOOSE_MATCH_COLUMNS}


def check_rows(table: Table) -> None:
    _refuse_totals(table)
    if "user" in table.filled:
        warn_of_many(
            f"{table.place(row)} has no user, so it does not count with {shown(above.cells['user'])} above"
            " it; if the cell was merged, repeat the name"
            for above, row in zip(table.rows, islice(table.rows, 1, None))
            if "user" in above.cells and "user" not in row.cells
        )


def _label(row: Row) -> str:
    return (row.cells.get("user") or row.cells.get("id") or "")[:MAX_NAME_LENGTH].lower().rstrip(": ")


def _refuse_totals(table: Table) -> None:
    rows = table.rows
    if len(rows) > 1 and next(iter(rows[-1].cells.values()), "").lower().rstrip(":") in _TOTALS:
        raise table.error(rows[-1], None, "this looks like a row of totals; remove it")
    if all(not _MATCH_COLUMNS.isdisjoint(row.cells) for row in rows):
        return
    amounts = array("d", (_amount(table, row) for row in rows))
    whole, above = math.fsum(amounts), 0.0
    named = sum(bool(_label(row)) for row in rows)
    for index, (row, amount) in enumerate(zip(rows, amounts)):
        is_sum = amount > 0 and _MATCH_COLUMNS.isdisjoint(row.cells) and len(rows) > 2
        of_above = is_sum and math.isclose(amount, above, rel_tol=1e-3)
        of_rest = is_sum and index in (0, len(rows) - 1) and math.isclose(2 * amount, whole, rel_tol=5e-4)
        if of_above or of_rest:
            label = _label(row)
            if _LIKE_A_TOTAL.match(label) if label else named > 1 and (of_rest or index > 1):
                raise table.error(
                    row, None, "this is the sum of other rows; remove it if it is a total, or name its user"
                )
            if of_rest and index > 2:
                warn(f"{table.place(row)} is the sum of the rows above it; if it is their total, remove it")
        above += amount


def _amount(table: Table, row: Row) -> float:
    """0 for a cell that is wrong, which is reported when its row is read."""
    try:
        text = table.number(row, "rate")
        return min(abs(float(text)), 1e300 / len(table.rows)) if text[-1:].isdigit() else parse_rate(text)
    except (Failure, ValueError):
        return 0.0


def warn_of_look_alikes(source: str, users: Iterable[str]) -> None:
    first: dict[str, str] = {}
    warn_of_many(
        f"{source}: {shown(other)} and {shown(user)} are two users, each with its own share;"
        " if they are one, spell them alike"
        for user in dict.fromkeys(users)
        if (other := first.setdefault(plain(user[:MAX_NAME_LENGTH]), user)) != user
    )
