"""Fuzzes the project's own parsers with atheris: `pip install ".[fuzz]"`, then `python -m fuzz`."""
