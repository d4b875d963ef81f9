import pytest
from hypothesis import settings

from tests.support import DATA, missing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    if not DATA.is_dir():
        missing("the real data set ../shared/data is not there")
    return DATA
