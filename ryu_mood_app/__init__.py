"""Fair bandwidth sharing for OpenFlow networks by the Mood Value.

The public Python modules are `ryu_mood_app.fairness` and `ryu_mood_app.client`. All others are private.
"""

from __future__ import annotations

import importlib

__version__ = "1.1.0"


# ryu-manager finds an app by listing the module's members. Answering lazily keeps Ryu and eventlet
# out of programs that import only the mathematics or the client.
def __getattr__(name: str) -> type:
    if name == "MoodApp":
        app: type = importlib.import_module("ryu_mood_app.app").MoodApp
        return app
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), "MoodApp"]
