"""The dashboard's files. They hold no data, so they need no token."""

from __future__ import annotations

import hashlib
from pathlib import Path

from ryu_mood_app.api.replies import Reply

_FOLDER = Path(__file__).with_name("dashboard")
_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}
_POLICY = "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"


def load() -> dict[str, Reply]:
    """Every file by its name, with index.html as "". A caller's path never reaches the file system."""
    files = {}
    for path in _FOLDER.glob("*"):
        if path.suffix in _TYPES:
            data = path.read_bytes()
            tag = f'"{hashlib.sha256(data).hexdigest()[:16]}"'
            headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache", "ETag": tag}
            files[path.name] = Reply(200, data, _TYPES[path.suffix], headers)
            if path.name == "index.html":
                files[""] = files[path.name]
    return files
