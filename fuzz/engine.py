"""Runs one target under atheris: NAME, the folder for findings, then libFuzzer's own arguments."""

from __future__ import annotations

import sys
import traceback
from pathlib import Path

import atheris


def main() -> None:
    name, found, *flags = sys.argv[1:]
    with atheris.instrument_imports(include=["ryu_mood_app"]):
        from fuzz.targets import TARGETS

    def try_one(data: bytes) -> None:
        """An exception does not end the run. The shortest input for each place that raises is kept."""
        try:
            TARGETS[name](data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = next((f for f in reversed(frames) if "ryu_mood_app" in f.filename), frames[-1])
            path = Path(found, f"{type(error).__name__}-{Path(place.filename).stem}-{place.name.strip('<>')}")
            if not path.exists() or len(data) < path.stat().st_size:
                path.write_bytes(data)

    atheris.Setup([sys.argv[0], *flags], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
