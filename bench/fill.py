"""A long history, written straight into a stopped founder's folder. Every record is really signed."""

import secrets
from contextlib import closing
from random import Random

from bench.crowd import claim_on
from nodes.base.acts import ActLog, Attachment
from nodes.base.home import Home
from nodes.base.node_db import MIGRATIONS, ActTable
from nodes.supernode.ledger import Ledger
from nodes.supernode.tickets import write_settlement
from overlay.database import Database
from overlay.identity import Identity
from overlay.links import Links
from protocols.content import Content
from protocols.invite import Invite
from protocols.ledger.entries import FOUNDERS_GRANT, Entry
from protocols.rep import Rep
from protocols.tickets import Ticket


def admissions(home: Home, count: int, invite: Invite) -> None:
    identity, network, acts = home.identity(), home.membership().network, []
    with closing(Database(home.node_db, MIGRATIONS)) as db:
        log = ActLog(b"", network, ActTable(db), Links(Identity.generate(), network), Attachment())
        for number in range(count):
            entry = Entry(
                network=network,
                grant=FOUNDERS_GRANT,
                kind="admission",
                payload=invite.admission(Identity.generate(), f"member-{number}").pack(),
                follows=(acts[-1].digest,) if acts else log.heads,
            )
            acts.append(entry.signed_by(identity))
        log.add(acts)
        assert len(log.roster.members) > count


def settlements(home: Home, entries: int, people: list[Identity]) -> None:
    identity, network, chance = home.identity(), home.membership().network, Random(0)
    ledger = Ledger(home.ledger_db, network)
    with closing(ledger.db):
        for start in range(0, entries, 1000):
            with ledger.db.transaction():
                for _ in range(min(1000, entries - start)):
                    downloader, provider = chance.sample(people, 2)
                    ticket = Ticket(
                        network=network,
                        downloader=downloader.id,
                        provider=provider.id,
                        content=Content(id=bytes(32), size=1000),
                        standing=Rep(),
                        issued=0,
                        nonce=secrets.token_bytes(16),
                    )
                    write_settlement(
                        ledger,
                        identity,
                        FOUNDERS_GRANT,
                        claim_on(ticket.signed_by(identity), downloader, provider),
                    )
