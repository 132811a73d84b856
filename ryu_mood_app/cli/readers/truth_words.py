"""True and false, as people type them and as spreadsheets save them."""

from __future__ import annotations

import re

# A spreadsheet writes its booleans into CSV in the language of its menus.
_PAIRS = (
    "true/false yes/no y/n t/f on/off ja/nein ja/nee ja/nej oui/non si/no s\xed/no s\xec/no sim/n\xe3o"
    " wahr/falsch vrai/faux verdadero/falso verdadeiro/falso vero/falso waar/onwaar"
    " sant/falskt sand/falsk sann/usann tosi/ep\xe4tosi prawda/fa\u0142sz pravda/nepravda igaz/hamis"
    " do\u011fru/yanl\u0131\u015f \u0438\u0441\u0442\u0438\u043d\u0430/\u043b\u043e\u0436\u044c"
)
_TRUE = {pair.partition("/")[0] for pair in _PAIRS.upper().split()}
_FALSE = {pair.partition("/")[2] for pair in _PAIRS.upper().split()}
_ONE_OR_ZERO = re.compile(r"([01])(?:[.,]00?)?")  # not `1,000`, which may be a thousand


def truth_of(text: str) -> bool | None:
    """None if the text says neither."""
    word = text.strip().upper()
    if number := _ONE_OR_ZERO.fullmatch(word):
        return number[1] == "1"
    if word in _TRUE:
        return True
    if word in _FALSE:
        return False
    return None
