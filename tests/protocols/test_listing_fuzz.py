"""Whatever a stranger sends as a listing is refused as malformed, or stays inside its folder."""

import os
from contextlib import suppress
from random import Random

import msgpack

from overlay.errors import Malformed
from protocols.listing import Item, Listing, ListingPage

PARTS = ["a", "a", "b", "b", "A", "..", "..", ".", "", "a\\b", "\0"]
JUNK = [None, -1, 2**63, 2**64 - 1, 1.5, True, b"", b"x" * 33, "", "x" * 5000, [], [[]], {}, {"a": 1}, "file"]


def some_item(chance):
    path, target = ("/".join(chance.choices(PARTS, k=chance.choice([1, 1, 2, 3]))) for _ in range(2))
    kind = chance.choice(["folder", "folder", "link", "link", "file", "unknown"])
    content = (b"1" * 32, 1) if kind == "file" else (b"", 0)
    return Item(path, kind, 0, *content, False, target if kind == "link" else "")


def test_a_page_of_junk_is_malformed_or_can_be_used():
    chance, used = Random(0), 0
    for _ in range(3000):
        item = list(some_item(chance))
        item[chance.randrange(len(item))] = chance.choice(JUNK)
        item = chance.choice([item, item, item[: chance.randrange(7)], [*item, 0], chance.choice(JUNK)])
        with suppress(Malformed):
            page = ListingPage.unpack(msgpack.packb({"version": bytes(32), "items": [item]}))
            (listing := Listing(page.items)).check()
            assert len(listing.id) == 32 and 0 <= listing.size < 2**63
            used += 1
    assert used > 10


def test_every_listing_that_passes_stays_inside_on_a_real_disk(tmp_path):
    chance, links = Random(0), 0
    for number in range(60):
        items = []
        for _ in range(150):
            with suppress(Malformed):
                Listing(longer := [*items, some_item(chance)]).check()
                items = longer
        (root := tmp_path / str(number)).mkdir()
        for item in items:
            path = root / item.path
            assert path.parent.resolve() == path.parent and not os.path.lexists(path)
            if item.kind == "folder":
                path.mkdir()
            elif item.kind == "link":
                path.symlink_to(item.target)
                links += 1
        for path in (root / item.path for item in items):
            assert not os.path.exists(path) or path.resolve().is_relative_to(root)
    assert links > 50
