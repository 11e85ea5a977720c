"""Trees, transfers, completion, autostart and backups, on the command line."""

import re
import zipfile

import pytest
import typer

from nodes.base import backups
from nodes.base.home import Home
from nodes.cli.main import _without_types, app
from overlay.errors import LocalError
from tests.support import MIB, cli, noise, tree


async def test_browse_members_suggestions_and_completion(cluster):
    net = await cluster()
    home, alice, gone = net.founder.home, await net.add("alice"), await net.add("$(gone)")
    await alice.publish({"Photos/a.jpg": b"a", "Photos/old/b.jpg": b"b", "c.txt": b"c"})
    await gone.stop()
    shown = (await cli(home, "browse", "alice", "shared/Photos")).out
    assert re.findall("[│├└].*", shown) == ["├─ old/  (1 file)", "│  └─ b.jpg", "└─ a.jpg"]
    assert "alice" in (await cli(home, "browse", "alcie")).complaint

    async def has_gone():
        return {each.name: each.online for each in await net.founder.members()}[gone.name] is False

    await net.until(has_gone)
    assert re.search(r"alice .* yes .*\n.*gone.* no ", (await cli(home, "members")).out)
    typed = {"_KITH_COMPLETE": "complete_bash", "COMP_WORDS": f"kith --home {home} why ", "COMP_CWORD": "4"}
    assert sorted((await cli(home, env=typed)).out.split()) == sorted(["alice", "founder", gone.id[:12]])
    assert len((await cli(home, "network", "set", "allowance", "5MB")).out.splitlines()) == 1


async def test_a_paused_download_waits_through_a_restart_and_its_upload_is_listed(cluster):
    net = await cluster(peers=1)
    giver, taker = net.founder, net.peers[0]
    await giver.publish({"film": (film := noise(30 * MIB))})
    await giver.change_setting("upload_limit", 4 * MIB)
    id = (await taker.get("film", wait=False)).id

    async def is_under_way():
        return (transfer := await taker.transfer(id)).received >= 6 * MIB and transfer

    assert (await net.until(is_under_way)).speed < 5 * MIB
    assert (await cli(taker.home, "transfers", "pause", id)).out == "Paused film\n"
    assert re.search(rf"{taker.name} +shared/film", (await cli(giver.home, "transfers")).out)
    await taker.restart()
    assert (paused := await taker.transfer(id)).state == "paused" and paused.received >= 6 * MIB
    await giver.change_setting("upload_limit", None)
    await taker.resume_transfer(id)
    await taker.finished(id)
    await taker.rate(id, "good")
    assert "taken back" in (await cli(taker.home, "rate", id, "undo")).out
    assert [each.id for each in await taker.clear_transfers()] == [id]
    assert await taker.transfers() == [] and tree(taker.downloads) == {"film": film}
    assert (await taker.why(giver.id)).rep.uploaded_bad == 0


async def test_a_large_folder_comes_a_page_at_a_time(cluster):
    net = await cluster(peers=1)
    await net.founder.publish({f"{n:03}.txt": b"%d" % n for n in range(700)} | {"in/a": b"a", "in/b": b"bb"})
    page = await net.peers[0].tree("founder", "shared")
    assert [(each.name, each.files, each.size) for each in page.folders] == [("in", 2, 3)]
    assert (page.total_files, page.entries) == (702, 701) and page.next
    names = [each.name for each in page.files]
    while page.next:
        page = await net.peers[0].tree("founder", "shared", start=page.next)
        names += [each.name for each in page.files]
    assert names == [f"{n:03}.txt" for n in range(700)]


def test_no_help_names_a_python_type(capsys):
    def paths(command, *path):
        yield path
        for name, inner in getattr(command, "commands", {}).items():
            yield from paths(inner, *path, name)

    kith = _without_types(typer.main.get_command(app))
    for path in paths(kith):
        kith([*path, "--help"], prog_name="kith", standalone_mode=False)
    shown = capsys.readouterr().out
    assert "kith transfers pause" in shown and not re.findall(r"<\w[\w ]*>", shown)


async def test_autostart_writes_and_removes_a_unit_but_never_one_made_by_hand(tmp_path):
    home, config = tmp_path / "100% $home", {"XDG_CONFIG_HOME": str(tmp_path / "config")}
    await cli(home, "init", "lab")
    unit = tmp_path / (await cli(home, "autostart", "on", "--json", env=config)).json["file"]
    assert f'"--home={tmp_path}/100%% $$home"' in unit.read_text()
    assert (unit.parent / "default.target.wants" / unit.name).resolve() == unit
    await cli(home, "autostart", "off", env=config)
    assert not tree(tmp_path / "config")
    unit.write_text("mine")
    assert "written by hand" in (await cli(home, "autostart", "off", env=config)).complaint


async def test_a_backup_and_a_restore_lose_nothing_when_they_refuse(cluster, tmp_path):
    net = await cluster(peers=1)
    mine, other, backup = Home(net.founder.home), Home(net.peers[0].home), tmp_path / "backup"
    backups.back_up(mine, backup)
    assert backup.stat().st_mode & 0o777 == 0o600
    with pytest.raises(LocalError, match="is no backup of this node"):
        backups.back_up(other, backup)
    for node in net.nodes:
        await node.stop()
    before = tree(mine.folder), tree(other.folder)
    with pytest.raises(LocalError, match="holds another node"):
        backups.restore(other, backup)

    whole, broken = backup.read_bytes(), tmp_path / "broken"
    for data in (b"", whole[:-40], whole[:400] + bytes(40) + whole[440:]):
        broken.write_bytes(data)
        with pytest.raises(LocalError, match="is damaged"):
            backups.restore(mine, broken)
    with zipfile.ZipFile(broken, "w") as archive:
        archive.writestr(backups.MANIFEST, '{"version": 99}')
    with pytest.raises(LocalError, match="newer Kith"):
        backups.restore(mine, broken)
    assert (tree(mine.folder), tree(other.folder)) == before

    assert tree(backups.restore(mine, backup).set_aside)["node.db"] == before[0]["node.db"]
    await net.founder.start()
    assert len(await net.founder.members()) == 2
