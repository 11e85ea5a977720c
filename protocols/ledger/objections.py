"""Why a decree or a change of role would have no effect. Every node applies these, so they never tighten.

Stricter rules belong where a supernode decides to sign. The last admin and the last supernode always stay.
"""

from overlay.errors import Malformed
from overlay.identity import NodeId
from protocols import membership as actions
from protocols.ledger.entries import RoleChange, Ruling
from protocols.ledger.roster import Member, Roster
from protocols.membership import Decree, Invitation
from protocols.roles import BANNED
from protocols.rules import by_level

_STEPS = {("searcher", "publisher"), ("admin", "publisher"), ("publisher", "searcher"), ("searcher", BANNED)}
_TAKES_THE_ROLE = {
    actions.ADMIT: "newbie",
    actions.PROMOTE: "searcher",
    actions.DEMOTE: "publisher",
    actions.ELECT: "publisher",
    actions.DEPOSE: "admin",
}
_ON_ANY_MEMBER = actions.REMOVE, actions.APPOINT, actions.DISMISS, actions.CLEAR, actions.REPLACE


def to_decree(roster: Roster, author: NodeId, decree: Decree) -> str | None:
    action, subject = decree.action, roster.member(decree.subject)
    if action == actions.APPLY:
        is_new = subject and subject.id == author and subject.role == "newbie"
        if is_new and author not in roster.applicants:
            return None
        return "this node is no newbie, or has applied already"
    if action == actions.LEAVE:
        if subject and subject.id == author:
            return to_losing(roster, subject, actions.REMOVE)
        return "only a member leaves"
    if not roster.may(author, "admin"):
        return "only an admin decrees that"
    if action == actions.SET:
        return _to_settings(roster, decree)
    if action == actions.INVITE:
        return None if invitation_in(author, decree) else "that is not the author's invitation"
    if action == actions.WITHDRAW:
        return None
    return _to_subject(roster, subject, decree) if subject else "there is no such member"


def invitation_in(author: NodeId, decree: Decree) -> Invitation | None:
    """The decree's signature covers it, and the digest that names it covers all that matters."""
    signed = decree.invitation
    if not signed or (signed.signer, signed.digest) != (author, decree.subject):
        return None
    try:
        return signed.peek(Invitation)
    except Malformed:
        return None


def _to_settings(roster: Roster, decree: Decree) -> str | None:
    try:
        roster.rules.changed(decree.settings).changed(decree.newer_settings)
    except ValueError as error:
        return str(error)
    if (decree.settings, decree.newer_settings) != by_level(decree.changes):
        return "older nodes would read these settings differently; upgrade Kith"
    return None


def _to_subject(roster: Roster, subject: Member, decree: Decree) -> str | None:
    action, was = decree.action, roster.step_given_by(subject, decree.replaces)
    if action not in (*_TAKES_THE_ROLE, *_ON_ANY_MEMBER):
        return f"this node does not know how to {action}; upgrade it"
    if (role := _TAKES_THE_ROLE.get(action)) and (was is None or subject.steps[was].role != role):
        return f"{subject.name} is not {'an' if role == 'admin' else 'a'} {role}"
    if action == actions.APPOINT and subject.grant:
        return f"{subject.name} is already a supernode"
    if action == actions.DISMISS and not subject.grant:
        return f"{subject.name} is not a supernode"
    return to_losing(roster, subject, action)


def to_losing(roster: Roster, subject: Member, action: str) -> str | None:
    if action in (actions.REMOVE, actions.DISMISS, actions.REPLACE) and roster.supernodes == [subject.id]:
        return f"{subject.name} is the only supernode; add another first, with `kith supernodes add PEER`"
    if action in (actions.REMOVE, actions.DEPOSE) and roster.admins == [subject.id]:
        return f"{subject.name} is the only admin; add another first, with `kith invite --role admin`"
    return None


def permits_change(roster: Roster, change: RoleChange) -> bool:
    subject = roster.member(change.subject)
    if subject is None or (was := roster.step_given_by(subject, change.replaces)) is None:
        return False
    spared = roster.admins == [subject.id] or (change.role == BANNED and subject.grant)
    return (subject.steps[was].role, change.role) in _STEPS and not spared


def permits_ruling(roster: Roster, ruling: Ruling) -> bool:
    """A supernode cannot make one up: an admin must have voted for it, or the subject asked for it."""
    subject = roster.member(ruling.subject)
    if subject is None or ruling.action not in (actions.REMOVE, actions.ELECT):
        return False
    is_leaving = ruling.action == actions.REMOVE and subject.id in roster.leaving
    is_wanted = is_leaving or bool(roster.tally((ruling.action, subject.id)).ayes)
    return is_wanted and not to_losing(roster, subject, ruling.action)
