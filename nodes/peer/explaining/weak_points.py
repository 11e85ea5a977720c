"""What an admin should mend in the network itself, for `kith status` and `kith doctor`."""

from shlex import quote
from typing import NamedTuple

from overlay.identity import NodeId
from protocols.ledger.roster import Roster

FEW_MEMBERS = 3  # a smaller network hangs on each of its machines anyway


class WeakPoint(NamedTuple):
    name: str
    detail: str
    remedy: str


def weak_points(roster: Roster, me: NodeId) -> list[WeakPoint]:
    if not roster.may(me, "admin"):
        return []
    found = _on_one_machine(roster) if roster.member_count >= FEW_MEMBERS else []
    for member in roster.behind():
        if member.grant and member.id != me:
            detail = (
                f"the supernode {member.name} runs an older Kith, which demotes and bans by a head count "
                "and obeys any one admin"
            )
            found.append(
                WeakPoint("release", detail, f"upgrade it, or `kith supernodes revoke {quote(member.name)}`")
            )
    return found


def if_lost(roster: Roster, me: NodeId, supernode: NodeId) -> str:
    """What to add to the remedy for a supernode that does not answer."""
    if not roster.may(me, "admin") or supernode not in roster.supernodes:
        return ""
    lost, own = quote(roster.name_of(supernode)), quote(roster.name_of(me))
    if me in roster.supernodes:
        return f"; if it is lost for good, run `kith supernodes revoke {lost}`"
    return f"; if no supernode is left, make this node one with `kith supernodes add {own}`"


def _on_one_machine(roster: Roster) -> list[WeakPoint]:
    found = []
    if len(roster.supernodes) == 1:
        detail = (
            f"the network hangs on one machine: {roster.name_of(roster.supernodes[0])} is its only "
            "supernode, so nobody can search while that is off"
        )
        found.append(WeakPoint("supernodes", detail, "add another with `kith supernodes add PEER`"))
    if len(roster.admins) == 1:
        detail = (
            f"the network hangs on one machine: {roster.name_of(roster.admins[0])} is its only admin, "
            "so nobody can invite or decide if that is lost"
        )
        remedy = "add another with `kith members elect PEER --unearned`, or `kith invite --role admin`"
        found.append(WeakPoint("admins", detail, remedy))
    return found
