"""The offers of the peers that are attached here. It lives in memory; peers send it again."""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Sequence

from overlay.errors import Refused
from overlay.identity import NodeId
from protocols.catalogue import MAX_OFFERS, Listing, Offer, Query, id_range
from protocols.content import Content
from protocols.text import fold

MIN_TURN = 8  # listings that a provider may fill before the others have had theirs


class Index:
    def __init__(self) -> None:
        self._db = sqlite3.connect(":memory:")
        self._db.executescript(
            """
            CREATE TABLE offers (
                provider BLOB, path TEXT, folded TEXT, content BLOB, size INTEGER, onward INTEGER,
                PRIMARY KEY (provider, path)
            ) WITHOUT ROWID;
            CREATE INDEX offers_by_content ON offers (content);
            """
        )
        self._counts: Counter[NodeId] = Counter()

    def close(self) -> None:
        self._db.close()

    def update(self, provider: NodeId, add: Sequence[Offer], remove: Iterable[str]) -> None:
        added = {offer.path: offer for offer in add}
        with self._db:
            gone = self._db.executemany(
                "DELETE FROM offers WHERE provider = ? AND path = ?",
                [(provider, path) for path in (*remove, *added)],
            ).rowcount
            count = self._counts[provider] - max(gone, 0) + len(added)
            if count > MAX_OFFERS:
                raise Refused("too-many-offers", f"a peer may offer at most {MAX_OFFERS} files; share fewer")
            self._db.executemany(
                "INSERT INTO offers VALUES (?, ?, ?, ?, ?, ?)",
                [
                    (provider, path, "/" + fold(path), offer.content.id, offer.content.size, offer.onward)
                    for path, offer in added.items()
                ],
            )
        self._counts[provider] = count

    def withdraw(self, provider: NodeId) -> None:
        with self._db:
            self._db.execute("DELETE FROM offers WHERE provider = ?", (provider,))
        del self._counts[provider]

    def providers(self, query: Query) -> list[NodeId]:
        """Those who may have a match."""
        if query.id_prefix:
            rows = self._db.execute(
                "SELECT DISTINCT provider FROM offers WHERE content BETWEEN ? AND ?",
                id_range(query.id_prefix),
            )
            found = [provider for (provider,) in rows]
        else:
            found = [provider for provider, count in self._counts.items() if count]
        return [provider for provider in found if query.provider in (None, provider)]

    def find(self, query: Query, providers: Sequence[NodeId], limit: int) -> tuple[list[Listing], bool]:
        """Matches, and whether there are more. Providers take turns, so that none can crowd out the rest."""
        listings: list[Listing] = []
        cursors = dict.fromkeys(providers, query.after)
        while cursors and len(listings) < limit:
            turn = max(MIN_TURN, (limit - len(listings)) // len(cursors))
            for provider, after in list(cursors.items()):
                room = min(turn, limit - len(listings))
                if not room:
                    break
                offers = self._offers(query, provider, after, room + 1)
                listings += (Listing(provider=provider, offer=offer) for offer in offers[:room])
                if len(offers) > room:
                    cursors[provider] = offers[room - 1].path
                else:
                    del cursors[provider]
        return listings, bool(cursors)

    def _offers(self, query: Query, provider: NodeId, after: str, limit: int) -> list[Offer]:
        conditions: list[tuple[str, tuple[object, ...]]] = [("provider = ? AND path > ?", (provider, after))]
        conditions += [("instr(substr(folded, 2), ?)", (fold(word),)) for word in query.words]
        if query.id_prefix:
            conditions.append(("content BETWEEN ? AND ?", id_range(query.id_prefix)))
        if query.named:
            tail = "/" + fold(query.named)
            conditions.append(("substr(folded, ?) = ?", (-len(tail), tail)))
        if query.folder:  # "0" is the character after "/"
            conditions.append(("path > ? AND path < ?", (query.folder + "/", query.folder + "0")))
        table = "offers INDEXED BY offers_by_content" if query.id_prefix else "offers"
        where = " AND ".join(sql for sql, _ in conditions)
        rows = self._db.execute(
            f"SELECT path, content, size, onward FROM {table} WHERE {where} ORDER BY path LIMIT ?",
            [*(value for _, values in conditions for value in values), limit],
        )
        return [
            Offer(path=path, content=Content(id=content, size=size), onward=bool(onward))
            for path, content, size, onward in rows
        ]
