"""Settlements on disk, with the totals that follow from them.

The totals depend only on the set of entries and the grants, never on the order in which either came.
An entry and its effect are stored in one transaction.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from nodes.supernode.schema import MIGRATIONS
from nodes.supernode.totals import Totals
from overlay.codec import MAX_COUNT
from overlay.database import Database
from overlay.identity import Identity, NodeId
from overlay.signed import Signed
from protocols.ledger.entries import Entry
from protocols.ledger.roster import Grant
from protocols.ledger.settlements import Account, Settlement, adds_to, prevailing, resolve
from protocols.ledger.sync import Cursor
from protocols.standing import Tip
from protocols.tickets import Claim

SETTLEMENT = "settlement"


class Ledger:
    def __init__(self, path: Path, network: bytes) -> None:
        self.db = Database(path, MIGRATIONS)
        self._network = network
        self.totals = Totals(self.db)
        self.activity: Counter[NodeId] = Counter()  # grows with each entry by a supernode, or on its ticket

    @property
    def lamport(self) -> int:
        return int(self.db.value("SELECT max(lamport) FROM tips") or 0)

    def tips(self, signer: NodeId | None = None, *, counting: bool = False) -> tuple[Tip, ...]:
        rows = self.db.rows(
            "SELECT tips.* FROM tips JOIN entries USING (digest) "
            "WHERE (?1 IS NULL OR tips.signer = ?1) AND (counts OR NOT ?2) ORDER BY digest",
            signer,
            counting,
        )
        return tuple(Tip(grant=row["authority"], number=row["number"], digest=row["digest"]) for row in rows)

    def settle(self, identity: Identity, grant: bytes, claim: Claim) -> None:
        """Write an entry for a checked claim, unless the ledger already says as much."""
        account = Account.of(Settlement(claim=claim), order=(0, b""))
        if not adds_to(self._accounts(claim.agreement.id), account):
            return
        tip = max((tip for tip in self.tips(identity.id) if tip.grant == grant), key=_height, default=None)
        entry = Entry(
            network=self._network,
            grant=grant,
            kind=SETTLEMENT,
            payload=Settlement(claim=claim, judgement=self.totals.judge(claim.agreement.id, account)).pack(),
            number=tip.number + 1 if tip else 1,
            previous=tip.digest if tip else None,
            lamport=min(MAX_COUNT, self.lamport + 1),
        )
        self.add(entry.signed_by(identity), entry, claim.agreement.id)

    @property
    def position(self) -> int:
        return int(self.db.value("SELECT max(position) FROM entries") or 0)

    def last_position(self, ticket_id: bytes) -> int:
        return int(
            self.db.value("SELECT max(position) FROM entries WHERE ticket = ? AND counts", ticket_id) or 0
        )

    def position_of(self, cursor: Cursor) -> int:
        """0 if the cursor is from a log that this one has replaced."""
        digest = self.db.value("SELECT digest FROM entries WHERE position = ?", cursor.position)
        return cursor.position if digest and digest == cursor.digest else 0

    def after(self, position: int, limit: int) -> tuple[tuple[Signed, ...], Cursor]:
        query = "SELECT position, digest, signed FROM entries WHERE position >= ? ORDER BY position LIMIT ?"
        rows = self.db.rows(query, position, limit + bool(position))
        cursor = Cursor(position=rows[-1]["position"], digest=rows[-1]["digest"]) if rows else Cursor()
        return tuple(Signed.unpack(row["signed"]) for row in rows if row["position"] > position), cursor

    def cursor(self, supernode: NodeId) -> Cursor:
        row = self.db.row("SELECT position, digest FROM cursors WHERE supernode = ?", supernode)
        return Cursor(**row) if row else Cursor()

    def advance(self, supernode: NodeId, cursor: Cursor) -> None:
        self.db.write("REPLACE INTO cursors VALUES (?, ?, ?)", supernode, cursor.position, cursor.digest)

    def beyond(self, tips: Iterable[Tip], member: NodeId) -> Iterator[tuple[list[Account], list[Account]]]:
        """For each of the member's tickets with an entry past these tips: those up to, and those past."""
        reach = {tip.grant: tip.number for tip in sorted(tips, key=_height)}
        later: dict[bytes, set[bytes]] = {}
        for grant in self._grants():
            for ticket_id, digest in self.db.rows(
                "SELECT ticket, entries.digest FROM entries CROSS JOIN deals USING (ticket) "
                "WHERE authority = ? AND number > ? AND counts AND ? IN (provider, downloader)",
                *(grant, reach.get(grant, 0), member),
            ):
                later.setdefault(ticket_id, set()).add(digest)
        for ticket_id, digests in later.items():
            accounts = self._accounts(ticket_id)
            past = [each for each in accounts if each.order[1] in digests]
            yield [each for each in accounts if each not in past], past

    def holds(self, digest: bytes) -> bool:
        return self.db.row("SELECT 1 FROM entries WHERE digest = ?", digest) is not None

    def add(self, signed: Signed, entry: Entry, ticket_id: bytes | None) -> None:
        """Store an entry whose signatures have been checked. `ticket_id` is none if it settles nothing."""
        digest, signer = signed.digest, signed.signer
        if self.holds(digest):
            return
        grant = self._grants().get(entry.grant)
        counts = grant == Grant(signer)
        self.activity[signer] += 1
        with self.db.transaction():
            self.db.write(
                "INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(digest, signer, entry.grant, entry.number, entry.previous, ticket_id, counts),
                signed.pack(),
            )
            followers = self.db.rows(
                "SELECT counts FROM entries WHERE previous = ? AND signer = ?", digest, signer
            )
            self.db.write("DELETE FROM tips WHERE digest = ? AND signer = ?", entry.previous, signer)
            if not followers:
                self.db.write(
                    "INSERT INTO tips VALUES (?, ?, ?, ?, ?)",
                    *(digest, signer, entry.grant, entry.number, entry.lamport),
                )
            if counts and ticket_id:
                self._retally(ticket_id)
            elif grant and grant.accepted and (digest in grant.accepted or any(row[0] for row in followers)):
                self._recount(entry.grant, grant)

    def follow(self, grants: Mapping[bytes, Grant]) -> None:
        """Count or discount entries, now that these are the grants."""
        held = self._grants()
        for digest in held.keys() | grants.keys():
            if (grant := grants.get(digest)) != held.get(digest):
                with self.db.transaction():
                    self.db.write("DELETE FROM grants WHERE digest = ?", digest)
                    if grant:
                        accepted = None if grant.accepted is None else b"".join(sorted(grant.accepted))
                        self.db.write("INSERT INTO grants VALUES (?, ?, ?)", digest, grant.holder, accepted)
                    if self.db.row("SELECT 1 FROM tips WHERE authority = ?", digest):
                        self._recount(digest, grant)

    def _grants(self) -> dict[bytes, Grant]:
        return {
            digest: Grant(holder, None if accepted is None else frozenset(_split(accepted)))
            for digest, holder, accepted in self.db.rows("SELECT * FROM grants")
        }

    def _recount(self, authority: bytes, grant: Grant | None) -> None:
        """A revoked grant's entries count only if they lead to one that its revocation accepted."""
        holder = grant.holder if grant else None
        accepted = sorted(grant.accepted) if grant and grant.accepted else []
        seeds = " UNION ".join(["SELECT NULL", *("SELECT ?" for _ in accepted)])
        changed = self.db.rows(
            f"WITH RECURSIVE accepted (digest) AS ({seeds} UNION "
            "SELECT previous FROM entries JOIN accepted USING (digest) WHERE signer = ? AND authority = ?) "
            "SELECT position, ticket FROM entries WHERE authority = ? "
            "AND counts != (signer IS ? AND (? OR ifnull(digest IN accepted, 0)))",
            *(*accepted, holder, authority, authority, holder, bool(grant and grant.accepted is None)),
        )
        for position, ticket_id in changed:
            self.db.write("UPDATE entries SET counts = NOT counts WHERE position = ?", position)
            if ticket_id:
                self._retally(ticket_id)

    def _accounts(self, ticket_id: bytes) -> list[Account]:
        accounts = []
        for digest, packed in self.db.rows(
            "SELECT digest, signed FROM entries WHERE ticket = ? AND counts", ticket_id
        ):
            entry = Signed.unpack(packed).peek(Entry)
            accounts.append(Account.of(Settlement.unpack(entry.payload), order=(entry.lamport, digest)))
        return accounts

    def _retally(self, ticket_id: bytes) -> None:
        """Take out what the ticket stood for, and put in what it stands for now."""
        self.totals.take_out(ticket_id)
        if accounts := self._accounts(ticket_id):
            account = prevailing(accounts)
            self.activity[account.issuer] += 1
            self.totals.put_in(ticket_id, account, resolve(accounts))


def _height(tip: Tip) -> int:
    return tip.number


def _split(digests: bytes) -> Iterable[bytes]:
    return (digests[start : start + 32] for start in range(0, len(digests), 32))
