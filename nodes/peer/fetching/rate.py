"""The owner's verdict on something downloaded. It replaces the earlier one, here and in the ledger."""

import asyncio

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.search import ID_PREFIX
from nodes.peer.keeping.downloads import Download, Shelf
from nodes.peer.sharing.folders import Library
from nodes.peer.sharing.offers import Offers
from nodes.peer.trust.verdicts import Verdicts
from overlay.errors import LocalError
from protocols.catalogue import id_range
from protocols.rep import Outcome


class Ratings:
    def __init__(
        self, context: Context, shelf: Shelf, verdicts: Verdicts, library: Library, offers: Offers
    ) -> None:
        self._db = context.db
        self._shelf = shelf
        self._verdicts = verdicts
        self._library = library
        self._offers = offers
        self._rating = asyncio.Lock()

    async def rate(self, text: str, outcome: Outcome) -> models.Rated:
        async with self._rating:
            subject, downloads, tickets = self._meant(text)
            if outcome == "bad":  # all empty files are one content, and nobody sent it
                downloads = [download for download in downloads if download.size]
                if not (downloads or tickets):
                    raise LocalError(
                        "an empty file came from nobody, so it cannot be rated bad; just delete it"
                    )
            self._verdicts.revise(tickets, outcome)
            paths = [(await self._rejudge(download, outcome)).path for download in downloads]
        settled = await self._verdicts.flush()
        if settled:
            await self._offers.keep_published()
        return models.Rated(
            id=subject.hex(),
            verdict=outcome,
            paths=list(dict.fromkeys(paths)),
            tickets=[ticket.hex() for ticket in tickets],
            settled=settled,
        )

    async def _rejudge(self, download: Download, outcome: Outcome) -> Download:
        try:
            download = await self._shelf.rejudge(download, outcome)
        except OSError as error:
            raise LocalError(
                f"cannot move {download.path}: {error.strerror}; mend that and rate it again"
            ) from None
        self._library.review(download.path)
        return download

    def _meant(self, text: str) -> tuple[bytes, list[Download], list[bytes]]:
        """A content means all our downloads of it, a transfer all its files, a ticket one provider's part."""
        prefix = text.strip().lower()
        if not ID_PREFIX.fullmatch(prefix):
            raise LocalError(
                f"{text!r} is not an id; give a content id or a ticket, as `kith get` prints them"
            )
        if rows := self._db.rows(
            "SELECT DISTINCT download FROM wants WHERE transfer = ? AND download", prefix
        ):
            return self._with_tickets(
                bytes.fromhex(prefix), [self._shelf.get(download) for (download,) in rows]
            )
        contents = self._db.rows(
            "SELECT DISTINCT content FROM downloads WHERE content BETWEEN ? AND ?", *id_range(prefix)
        )
        tickets = self._db.rows(
            "SELECT id, download, outcome FROM tickets WHERE id BETWEEN ? AND ?", *id_range(prefix)
        )
        if len(contents) + len(tickets) > 1:
            raise LocalError(f"more than one download has an id that starts {prefix}; give more of it")
        if contents:
            return self._with_tickets(contents[0]["content"], self._shelf.of(contents[0]["content"]))
        if not tickets:
            raise LocalError(
                f"this node has downloaded nothing with the id {prefix}; only a download can be rated"
            )
        ticket, download, outcome = tickets[0]
        if download is None and outcome not in ("good", "bad"):
            raise LocalError("that ticket's file has not arrived, so there is nothing to rate")
        return ticket, [self._shelf.get(download)] if download else [], [ticket]

    def _with_tickets(
        self, subject: bytes, downloads: list[Download]
    ) -> tuple[bytes, list[Download], list[bytes]]:
        return (
            subject,
            downloads,
            [ticket for each in downloads for ticket, _ in self._verdicts.behind(each.id)],
        )
