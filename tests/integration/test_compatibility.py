"""What programs and stored folders rely on. The wire's bytes are pinned in `protocols/test_spec.py`."""

import tarfile
import time
from contextlib import closing
from pathlib import Path

import pytest

import kith
from nodes.agent.reports import Reports
from nodes.base.home import Home
from tests.pin_surface import pinned, surface
from tests.support import daemon, is_ready

HOMES = sorted((Path(__file__).parent.parent / "homes").glob("*.tar.xz"))


def test_nothing_public_has_gone_and_everything_public_is_pinned():
    assert pinned() - surface() == set()
    assert surface() - pinned() == set(), "if these are meant to be public, run python -m tests.pin_surface"
    assert HOMES


@pytest.mark.parametrize("archive", HOMES, ids=lambda path: path.name)
async def test_a_released_versions_folders_open_whole(archive, tmp_path):
    with tarfile.open(archive) as tar:
        for member in (each for each in tar if each.isfile()):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(tar.extractfile(member).read())
    homes, until = [tmp_path / name for name in ("founder", "agent-1", "peer-1")], kith.Cluster().until
    with closing((reports := Reports(homes[1] / "agent.db")).db):
        assert reports.value(Home(homes[0]).identity().id, time.time()).value == 0
    # The stored ports may be taken here, so the peer is not expected to find its supernode.
    with daemon(homes[0]), daemon(homes[1], "--agent"), daemon(homes[2]):
        async with (
            kith.Client(homes[0]) as founder,
            kith.Client(homes[1]) as agent,
            kith.Client(homes[2]) as peer,
        ):
            await until(lambda: is_ready(founder))
            why = await founder.why("founder")
            assert (why.rep.uploaded_good, why.rep.uploaded_bad, len(await founder.members())) == (4, 3, 5)
            assert [share.name for share in await founder.shares()] == ["shared"]
            statuses = [await until(each.status) for each in (founder, agent, peer)]
            assert not [warning for status in statuses for warning in status.warnings if "damaged" in warning]
            assert (await peer.network()).settings["allowance"] == 12345
            assert [(each.files_vouched, each.files_bad) for each in await peer.transfers()] == [
                (1, 0),
                (0, 1),
            ]
            assert len(await peer.agents()) == 1
