"""Private. What outlives the process: the database, the cluster and the satisfaction log."""

from __future__ import annotations

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.store.base import Offload, Store
from ryu_mood_app.store.folder import FolderLock
from ryu_mood_app.store.sqlite import SqliteStore


def open_store(settings: Settings, offload: Offload) -> Store:
    """Create and lock the state folder, and load the store that `settings` names. Raises `StartupError`."""
    if settings.store != "sqlite":
        raise StartupError(f"store = {settings.store!r} is not a store: use sqlite or etcd://HOST:PORT")
    lock = FolderLock(settings.state_dir)
    try:
        return SqliteStore(settings, offload, lock)
    except BaseException:
        lock.release()
        raise
