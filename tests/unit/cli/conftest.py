from functools import partial

import pytest

from tests.support.user_files import read_in


@pytest.fixture
def read(tmp_path):
    return partial(read_in, tmp_path)
