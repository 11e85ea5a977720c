"""What programs and stored folders rely on. The wire's bytes are pinned in `protocols/test_spec.py`."""

import json
import tarfile
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

import pytest

import kith
from nodes.agent.reports import Reports
from nodes.base.home import Home
from tests.homes.make import ANSWERS, answers
from tests.pin_surface import pinned, surface
from tests.support import daemon, is_ready

HOMES = sorted((Path(__file__).parent.parent / "homes").glob("*.tar.xz"))
FIRST = Path(__file__).parent.parent / "homes" / "0.1.tar.xz"  # the only one without its nodes' answers


def unpack(archive, folder):
    with tarfile.open(archive) as tar:
        for member in (each for each in tar if each.isfile()):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())


def without_new_fields(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: without_new_fields(now[name], then[name]) for name in now.keys() & then.keys()}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_new_fields, now, then))
    return now


def test_nothing_public_has_gone_and_everything_public_is_pinned():
    assert pinned() - surface() == set()
    assert surface() - pinned() == set(), "if these are meant to be public, run python -m tests.pin_surface"
    assert HOMES


async def test_a_released_versions_folders_open_whole(tmp_path):
    unpack(FIRST, tmp_path)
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


@pytest.mark.parametrize("archive", [each for each in HOMES if each != FIRST], ids=lambda path: path.name)
async def test_stored_folders_answer_as_they_did_under_their_release(archive, tmp_path):
    unpack(archive, tmp_path)
    stored, until = json.loads((tmp_path / ANSWERS).read_text()), kith.Cluster().until
    async with AsyncExitStack() as stack:
        nodes = {}
        for name in stored:
            stack.enter_context(daemon(tmp_path / name, *["--agent"] * name.startswith("agent")))
            nodes[name] = await stack.enter_async_context(kith.Client(tmp_path / name))
        await until(lambda: is_ready(nodes["founder"]))
        for record in stored["founder"]["standing"]:  # it follows from the totals, by a rule since corrected
            record["rep"]["priority"] = pytest.approx(record["rep"]["priority"], abs=1e-6)
        for name, node in nodes.items():
            status = await until(node.status)
            assert not [warning for warning in status.warnings if "damaged" in warning]
            assert without_new_fields(await answers(node), stored[name]) == stored[name], name

        founder = nodes["founder"]
        roles = {member.name: member.role for member in await founder.members()}
        assert [roles[name] for name in ("second", "cheat", "newbie")] == ["admin", "searcher", "newbie"]
        assert "gone" not in roles
        pending = {each.action: each for each in await founder.votes()}
        assert (pending["remove"].subject.name, pending["remove"].ayes) == ("peer-3", ["founder"])
        assert (await founder.vote(pending["admit"].id, True)).role == "searcher"
