import os

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from support.data import data_file

from gmmselect import datasets
from gmmselect.datasets import files

matplotlib.use("Agg")
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """There is a worker for each core, so BLAS's threads would only wait on each other."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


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
def markups():
    data_file(files.MARKUPS.name)
    return datasets.markups()


@pytest.fixture(scope="session")
def asset_returns():
    return pd.read_csv(data_file("hall_ccapm.csv"))
