import pytest
from hypothesis import settings

from tests.support import DATA, PATIENCE_S, missing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    if not DATA.is_dir():
        missing("the real data set ../shared/data is not there")
    return DATA


@pytest.fixture
def patient_outputs(monkeypatch):
    """An output drops what its thread has not sent within two seconds, which a busy computer can take."""
    monkeypatch.setattr("ionocast.links.outputs._LEAST_STALE_S", PATIENCE_S)
