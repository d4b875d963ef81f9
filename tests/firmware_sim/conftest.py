import pytest

import ionocast


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """A stream of the default settings, from a simulated storm with every system."""
    folder = tmp_path_factory.mktemp("network")
    ionocast.simulate(folder, stations=4, hours=1.5, scenario="storm", truth=False)
    return ionocast.generate(folder, workers=1)
