"""Keeps the targets of `python -m fuzz` working, and replays the inputs kept in fuzz/findings."""

from pathlib import Path

import pytest

from fuzz.seeds import SEEDS
from fuzz.targets import TARGETS

FINDINGS = Path(__file__).parents[2] / "fuzz/findings"


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_accepts_or_cleanly_refuses_cut_seeds_and_past_findings(name):
    """A target raises if its parser does anything else."""
    cut_seeds = [seed[:length] for seed in SEEDS[name] for length in range(len(seed), -1, -7)]
    for data in [*cut_seeds, *(path.read_bytes() for path in FINDINGS.glob(f"{name}/*"))]:
        TARGETS[name](data)
