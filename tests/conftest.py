import gc
import os
import socket
from pathlib import Path

import matplotlib
import pandas as pd
import pooch
import pytest
from hypothesis import settings
from support.data import data_file

from gmmselect import datasets
from gmmselect.datasets import files

matplotlib.use("Agg")
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption("--list-skipped", metavar="FILE", help="list skipped tests for `pytest @FILE`")


def pytest_terminal_summary(terminalreporter, config):
    if file := config.getoption("--list-skipped"):
        skipped = sorted(report.nodeid for report in terminalreporter.stats.get("skipped", []))
        Path(file).write_text("".join(f"{test}\n" for test in skipped))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """There is a worker for each core, so BLAS's threads would only wait on each other."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The notebooks go first: at the end, one worker would run them while the others wait."""
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("CI"):
        pytest.skip("a notebook or a long simulation: set CI=true to run it")


def pytest_collection_finish():
    """Spare the garbage collector the imported modules and the collected tests, which all stay."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """Make every machine a fresh one with no network, for kernels and workers too.

    Requests beyond the loopback go to a proxy that refuses them, and the user's cache is empty.
    """
    cache = tmp_path_factory.mktemp("cache")
    with socket.socket() as deaf, pytest.MonkeyPatch.context() as patch:
        deaf.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        proxies = dict.fromkeys(["http_proxy", "https_proxy", "all_proxy"], proxy)
        for name, value in (proxies | {"no_proxy": "127.0.0.1,localhost,::1"}).items():
            patch.setenv(name, value)
            patch.setenv(name.upper(), value)
        # Matplotlib keeps its list of fonts, which is slow to build.
        patch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setattr(pooch, "os_cache", cache.joinpath)
        yield


@pytest.fixture
def require_data(request):
    """Call it with an example's code, to skip the test if a file that the code loads is absent."""

    def require(code):
        for name in datasets.__all__:
            if name != "consumption" and f"datasets.{name}(" in code:
                request.getfixturevalue(name)

    return require


@pytest.fixture(scope="session")
def malaria():
    data_file(files.MALARIA.name)
    return datasets.malaria()


@pytest.fixture(scope="session")
def automobiles():
    data_file(files.AUTOMOBILES.name)
    return datasets.automobiles()


@pytest.fixture(scope="session")
def schooling():
    data_file(files.SCHOOLING.name)
    return datasets.schooling()


@pytest.fixture(scope="session")
def employment():
    data_file(files.EMPLOYMENT.name)
    return datasets.employment()


@pytest.fixture(scope="session")
def patents():
    data_file(files.PATENTS.name)
    return datasets.patents()


@pytest.fixture(scope="session")
def trade_shock():
    data_file(files.TRADE_SHOCK.name)
    return datasets.trade_shock()


@pytest.fixture(scope="session")
def trade_shock_sectors():
    data_file(files.TRADE_SHOCK.name)
    return datasets.trade_shock_sectors()


@pytest.fixture(scope="session")
def blood_pressure():
    data_file(files.BLOOD_PRESSURE.name)
    return datasets.blood_pressure()


@pytest.fixture(scope="session")
def markups():
    data_file(files.MARKUPS.name)
    return datasets.markups()


@pytest.fixture(scope="session")
def asset_returns():
    return pd.read_csv(data_file("hall_ccapm.csv"))
