import pytest

from nodes import enrol
from nodes.base.home import Home
from nodes.base.settings import load_settings


@pytest.fixture
def join(tmp_path):
    async def join(invite, name, folder=None):
        home = Home(tmp_path / (folder or name))
        return await enrol.join(home, load_settings(home.folder, {"listen": "127.0.0.1:0"}), invite, name)

    return join
