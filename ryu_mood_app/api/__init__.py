"""Serves the REST API, as a plain WSGI application. `routes.py` is its table of contents. Private."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ryu_mood_app.api.application import Application
    from ryu_mood_app.control.queries import Readings
    from ryu_mood_app.model.settings import Settings
    from ryu_mood_app.store.base import Store


def create_app(store: Store, readings: Readings, settings: Settings) -> Application:
    """The application behind /mood. Raises `StartupError` for a bad tokens file."""
    # Imported here so that `moodctl token`, which needs only `tokens.py`, starts quickly.
    from ryu_mood_app.api.application import Application

    return Application(store, readings, settings)
