"""Reads satisfaction logs and turns them, or the paper's random games, into tables and figures.

The names in `__all__` are public and docs/experiments.md describes them. The submodules are private.
"""

from ryu_mood_app.analysis.logs import LogError
from ryu_mood_app.analysis.paper_study import write_simulation
from ryu_mood_app.analysis.report import write_report
from ryu_mood_app.analysis.summary import Summary, summarise

__all__ = ["LogError", "Summary", "summarise", "write_report", "write_simulation"]
