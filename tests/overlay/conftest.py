import pytest

from overlay.links import Links
from tests.overlay.rig import NETWORK, Rig


@pytest.fixture
async def rig(tmp_path):
    rig = Rig()
    async with rig.listening(tmp_path), Links(rig.member, NETWORK, rig.conditions) as rig.links:
        yield rig
