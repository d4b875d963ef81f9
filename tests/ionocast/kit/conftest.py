import pytest

from tests.firmware_sim.fuzzing import DEVICE, build
from tests.support import need_tool


@pytest.fixture(scope="session")
def device(tmp_path_factory):
    """The reference device with no options."""
    return build(tmp_path_factory.mktemp("device") / "device", *DEVICE, compiler=need_tool("cc"))
