import gc
import itertools
import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run side by side
gc.set_threshold(200_000)  # as on the command line: building a model makes many objects and little garbage

pytest.register_assert_rewrite("tests.helpers")

from tests.helpers import save, tables  # noqa: E402


@pytest.fixture
def make(tmp_path):
    """Writes the small study with changes, and returns its path."""
    count = itertools.count()
    return lambda settings=None, suffix="", **changed: save(
        tmp_path / f"study{next(count)}{suffix}", tables(settings, **changed)
    )


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
