"""Third-party files for tests, which never download them."""

import os
from pathlib import Path

import pytest


def unavailable(reason):
    """Skip the test, except in CI, where everything has to run."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def data_file(name):
    """The path of `name` in the folder GMMSELECT_DATA."""
    folder = os.environ.get("GMMSELECT_DATA")
    if not folder or not (Path(folder) / name).is_file():
        unavailable(f"needs {name} in the folder that GMMSELECT_DATA names")
    return Path(folder) / name
