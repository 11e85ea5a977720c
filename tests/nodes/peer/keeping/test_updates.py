"""Random listings, edits and faults, through a real update of a real folder. `FUZZ_SEEDS` runs more."""

import errno
import os
import shutil
import time
from contextlib import closing, suppress
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from nodes.base.node_db import MIGRATIONS
from nodes.peer.keeping import replaced
from nodes.peer.keeping.arrivals import Arrival
from nodes.peer.keeping.check_command import CheckCommand
from nodes.peer.keeping.copies import Copies, Origin
from nodes.peer.keeping.copy_files import CopyFiles
from nodes.peer.keeping.copy_tables import CopyTables
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.names import partial_name
from nodes.peer.keeping.update import Update
from overlay.database import Database
from protocols.listing import Item, Listing, leads_inside, with_parents
from tests.support import content_of

SEEDS = range(int(os.environ.get("FUZZ_SEEDS", "15")))
ORIGIN = Origin(bytes(32), "w")
NAMES = ["a", "b", "c"]
ODD_NAMES = ["A", "x\n", "x\r", "x_", "x_ (2)", "é" * 130, "é" * 131, partial_name(bytes(32))]
NEED_ROOM = ("link", "mkdir", "symlink")
VERSIONS = [b"", *(b"version %d" % number for number in range(8))]
BYTES_OF = {content_of(data).id: data for data in VERSIONS}


class Crash(BaseException):
    pass


class Disk:
    """Fails at a chosen step. After a crash nothing more is written, not even by a `finally`."""

    def __init__(self, monkeypatch, db):
        self.steps_left, self.fault, self.opened = -1, None, []
        for name in ("link", "unlink", "mkdir", "rmdir", "symlink", "utime"):
            monkeypatch.setattr(os, name, self._failing(getattr(os, name), needs_room=name in NEED_ROOM))
        monkeypatch.setattr(db, "transaction", self._failing(db.transaction, needs_room=False))
        monkeypatch.setattr(os, "fsync", lambda _: None)
        monkeypatch.setattr(os, "posix_fadvise", lambda *_: None, raising=False)
        real_open = os.open

        def noting_open(path, *rest, **options):
            self.opened.append(os.path.realpath(path))
            return real_open(path, *rest, **options)

        monkeypatch.setattr(os, "open", noting_open)

    def _failing(self, step, needs_room):
        def failing(*arguments, **options):
            if self.fault == "crash" and self.steps_left == 0:
                raise Crash
            if self.fault == "full" and self.steps_left == 0 and needs_room:
                self.fault = None
                raise OSError(errno.ENOSPC, "injected")
            self.steps_left = max(0, self.steps_left - 1)
            return step(*arguments, **options)

        return failing


class Taker:
    def __init__(self, folder, db, disk):
        self.db, self.disk, self.destination = db, disk, folder / "to"
        self.root, self.replaced, self.outside = folder / "to" / "w", folder / "replaced", folder / "outside"
        self.destination.mkdir()
        self.outside.mkdir()
        for name in NAMES:
            (self.outside / name).write_bytes(VERSIONS[1])
        self.downloads = Downloads(DownloadTable(db), folder / "quarantine")
        context = SimpleNamespace(db=db, roster=SimpleNamespace(successor=lambda each: each))
        self.copies = Copies(context, CopyTables(db), self.downloads.table)

    async def forecast(self, listing):
        plan, _ = await self.copies.plan(self.destination, ORIGIN, listing)
        return plan.forecast()

    async def _plan(self, listing):
        plan, copy = await self.copies.plan(self.destination, ORIGIN, listing)
        return plan, copy or self.copies.begin(plan.root, ORIGIN, listing)

    async def get(self, listing):
        plan, copy = await with_room(lambda: self._plan(listing))
        files = CopyFiles(self.root, self.destination / partial_name(b"s" * 32), self.replaced)
        no_check = CheckCommand(SimpleNamespace(check=()))
        update = Update(plan, files, copy, self.db, self.copies.tables, self.downloads, no_check)
        await with_room(update.begin)
        arrivals = [Arrival(key, BYTES_OF[key[0]]) for key in update.missing]
        await with_room(lambda: update.save(arrivals, "deal"))
        await with_room(lambda: update.finish(listing.date))
        return update.report


async def with_room(step):
    try:
        return await step()
    except OSError as error:
        assert error.errno == errno.ENOSPC
        return await step()


@pytest.fixture
def taker(tmp_path, monkeypatch):
    with closing(Database(tmp_path / "db", MIGRATIONS)) as db:
        yield Taker(tmp_path, db, Disk(monkeypatch, db))


def file(path, data=VERSIONS[1], **facts):
    return Item(path, "file", id=content_of(data).id, size=len(data), **facts)


def listing_of(*items):
    listing = Listing(with_parents(items))
    listing.check()
    return listing


def some_path(chance, names):
    return "/".join(chance.choices(names, k=chance.randint(1, 3)))


def changed(chance, listing, names):
    items = [item for item in listing.items if chance.random() < 0.75]
    for _ in range(chance.randint(0, 6)):
        path, kind = some_path(chance, names), chance.random()
        target = chance.choice(["", "../", "./"]) + chance.choice([".", some_path(chance, names)])
        if kind < 0.6:
            date = chance.choice([10**18, 2 * 10**18])
            items.append(file(path, chance.choice(VERSIONS), date=date, runs=chance.random() < 0.3))
        elif kind < 0.9 and leads_inside(path, target):
            items.append(Item(path, "link", target=target))
        else:
            items.append(Item(path, "folder"))
    return listing_of(*items)


def held(folder):
    """Bytes for a file, its target for a link, and none for a folder."""
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            value = os.readlink(path) if path.is_symlink() else None if path.is_dir() else path.read_bytes()
            found[str(path.relative_to(folder))] = value
    return found


def as_held(listing):
    return {item.path: BYTES_OF.get(item.id, item.target or None) for item in listing.items}


def edit(chance, taker):
    path = taker.root / some_path(chance, NAMES)
    if not path.parent.is_dir() or path.parent.resolve() != path.parent:
        return
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)
    if (kind := chance.random()) < 0.5:
        path.write_bytes(b"mine %d" % chance.getrandbits(40))
    elif kind < 0.8:
        path.symlink_to(taker.outside / chance.choice(["", "a"]))


def is_the_takers(value):
    return bool(value) and value[:1] in (b"m", "/")


def leading_out(taker):
    links = (path for path, value in held(taker.root).items() if isinstance(value, str) and value[0] != "/")
    return {path for path in links if os.path.realpath(taker.root / path).startswith(str(taker.outside))}


@pytest.mark.parametrize("edits", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
async def test_no_run_of_listings_edits_and_faults_loses_anything(taker, seed, edits):
    chance, listing, disk = Random(seed), listing_of(), taker.disk
    names = NAMES + ODD_NAMES if seed % 5 == 0 else NAMES
    outside = held(taker.outside)
    for _ in range(8):
        listing = changed(chance, listing, names)
        for _ in range(chance.randint(0, 4) if edits else 0):
            edit(chance, taker)
        before = held(taker.root)
        shutil.rmtree(taker.replaced, ignore_errors=True)
        forecast = await taker.forecast(listing)
        assert held(taker.root) == before

        fault = chance.choice([None, None, "crash", "full"])
        disk.fault, disk.steps_left = fault, chance.randrange(60)
        with suppress(Crash):
            report = await taker.get(listing)
        disk.fault = None
        if fault == "crash":
            if chance.random() < 0.5:
                listing = changed(chance, listing, names)
            report = await taker.get(listing)
        elif not any("lead out" in cause for _, cause in report.conflicts):  # found only by making it
            assert report.counts == forecast.counts

        after, put_away = held(taker.root), held(taker.replaced).values()
        for path, value in before.items():
            if value is not None and after.get(path) != value:
                assert not is_the_takers(value) and value in put_away
        assert not report.failed and not leading_out(taker)
        assert held(taker.outside) == outside and not any("/outside" in each for each in disk.opened)
        if not edits:
            assert not report.conflicts and len(after) == len(listing.items)
            assert names != NAMES or after == as_held(listing)

        disk.opened.clear()
        again = await taker.get(listing)
        assert held(taker.root) == after and set(again.counts) <= {"unchanged", "kept"}
        assert edits or not any(os.path.isfile(each) for each in disk.opened)
        assert "w" in os.listdir(taker.destination) and (fault or len(os.listdir(taker.destination)) == 1)
        for leftover in taker.destination.glob(".kith-*"):  # a crash may leave the empty probe of the disk
            assert set(held(leftover).values()) <= {b"", "nothing"}
            shutil.rmtree(leftover)


async def test_no_link_is_made_that_leads_out_through_one_of_the_takers(taker):
    await taker.get(listing_of(Item("early", "link", target="here/mine/a")))
    (taker.root / "mine").symlink_to(taker.outside)
    links = {"early": "here/mine/a", "here": ".", "direct": "mine/a"}
    report = await taker.get(listing_of(*(Item(path, "link", target=to) for path, to in links.items())))
    assert held(taker.root) == {"mine": str(taker.outside), "here": "."}
    assert {path for path, _ in report.conflicts} == {"early", "direct"}


async def test_a_mount_point_inside_the_copy(taker, monkeypatch):
    await taker.get(listing_of(file("drive/old"), file("drive/gone")))
    link = os.link

    def within_one_disk(source, target, **options):
        if ("/w/drive/" in str(source).removeprefix(str(taker.replaced) + "/w")) != (
            str(target).startswith(f"{taker.root}/drive/")
        ):
            raise OSError(errno.EXDEV, "injected")
        link(source, target, **options)

    monkeypatch.setattr(os, "link", within_one_disk)
    listing = listing_of(file("drive/old", VERSIONS[2]), file("drive/new", VERSIONS[3], date=10**18))
    assert (await taker.get(listing)).counts == {"new": 1, "updated": 1, "removed": 1}
    assert held(taker.root) == as_held(listing) and (taker.root / "drive/new").stat().st_mtime_ns == 10**18
    assert held(taker.replaced / "w/drive") == {"old": VERSIONS[1], "gone": VERSIONS[1]}


def test_old_versions_are_kept_for_thirty_days(tmp_path, monkeypatch):
    (source := tmp_path / "source").write_bytes(b"old")
    os.utime(source, (0, 0))
    replaced.put_away(source, folder := replaced.folder_for(tmp_path, "id"), "w/a")
    (own := tmp_path / "my_notes").mkdir()
    now = time.time()
    for days, left in ((29.9, {folder, own}), (30.1, {own})):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * 86_400)
        replaced.expire(tmp_path)
        assert set(tmp_path.iterdir()) == left
