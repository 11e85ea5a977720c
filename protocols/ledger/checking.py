"""Checking an entry that another supernode sent. It touches nothing shared, so a thread can do it."""

from contextlib import suppress
from typing import NamedTuple

from overlay.errors import Malformed, Refused
from overlay.signed import Signed
from protocols.ledger.entries import Entry, open_entry
from protocols.ledger.settlements import RESTORATION, SETTLEMENT, Account, Restoration, Settlement


class Checked(NamedTuple):
    signed: Signed
    entry: Entry
    ticket_id: bytes | None  # none if it settles nothing
    account: Account | None = None  # if it has been read already


def check(signed: Signed, network: bytes) -> Checked | None:
    """An entry that is well signed keeps its place in the chain, even if it proves nothing."""
    try:
        entry = open_entry(signed, network)
    except Malformed:
        return None
    if entry.follows is not None:
        return None
    if entry.kind == SETTLEMENT:
        with suppress(Malformed, Refused):
            settlement = Settlement.unpack(entry.payload)
            if settlement.claim.open().network == network:
                account = Account.of(settlement, order=(entry.lamport, signed.digest))
                return Checked(signed, entry, settlement.claim.agreement.id, account)
    if entry.kind == RESTORATION:
        with suppress(Malformed):
            return Checked(signed, entry, Restoration.unpack(entry.payload).key)
    return Checked(signed, entry, None)
