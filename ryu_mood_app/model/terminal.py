"""Makes users' text safe to show."""

from __future__ import annotations

from ryu_mood_app.model.text import UNREADABLE


def printable(text: str) -> str:
    """The text on one line, with whatever a terminal would act on or hide spelled out."""
    if text.isascii() and text.isprintable():
        return text
    return UNREADABLE.sub(lambda found: ascii(found[0])[1:-1], text)
