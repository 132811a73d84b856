"""A file's name alone says which module it is."""

from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("pattern", ["ryu_mood_app/**/*.py", "tests/**/test_*.py"])
def test_no_two_modules_share_a_file_name(pattern):
    folders = defaultdict(list)
    for path in ROOT.glob(pattern):
        if not path.name.startswith("__"):
            folders[path.name].append(str(path.parent.relative_to(ROOT)))
    assert len(folders) > 10
    assert {name: places for name, places in folders.items() if len(places) > 1} == {}
