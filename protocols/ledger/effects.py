"""What each act does to the roster.

A role change names the one that it replaces. Of rivals, as from two sides of a partition, the most
restrictive applies. An act that a node of the first level would not follow raises the roster's level.
"""

from dataclasses import dataclass, replace

from overlay.identity import NodeId
from protocols import membership as actions
from protocols.ledger import objections
from protocols.ledger.entries import (
    FOUNDERS_GRANT,
    Act,
    Ballot,
    Founding,
    Level,
    Newcomer,
    RoleChange,
    Ruling,
    Takeover,
)
from protocols.ledger.roster import Grant, IssuedInvite, Member, Roster, Step, Vote
from protocols.membership import LEVEL, Decree
from protocols.roles import ROLES, Role, rank
from protocols.text import fold

BY_BALLOT = actions.SET, actions.DISMISS, actions.REPLACE


def apply(roster: Roster, act: Act) -> None:
    if _takes_effect(roster, act):
        _Effect(roster, act).apply()
        roster.applied.add(act.digest)
        roster.lamport = max(roster.lamport, act.lamport)


def _takes_effect(roster: Roster, act: Act) -> bool:
    match act.deed:
        case Founding():
            return not roster.everyone
        case Takeover():
            return roster.may(act.signer, "admin") and act.signer not in roster.supernodes
        case _ if roster.grants.get(act.grant) != Grant(act.signer):
            return False
        case Newcomer(replaces=old):
            is_new = roster.may(act.author, "admin") and act.subject not in roster.everyone
            return is_new and (old is None or roster.member(old) is not None)
        case Decree() as decree:
            return not roster.has_obeyed(act.author, decree) and not objections.to_decree(
                roster, act.author, decree
            )
        case Ballot(decree):
            return decree.action in BY_BALLOT and not objections.to_decree(roster, act.author, decree)
        case RoleChange() as change:
            return objections.permits_change(roster, change)
        case Ruling() as ruling:
            return objections.permits_ruling(roster, ruling)
    return isinstance(act.deed, Level) and act.subject in roster.everyone


@dataclass
class _Effect:
    roster: Roster
    act: Act

    def apply(self) -> None:
        roster, act = self.roster, self.act
        match act.deed:
            case Founding() as founding:
                roster.name = founding.network_name
                step = Step((act.digest,), "admin", "founded the network", 0)
                self._admit(
                    Member(act.subject, founding.name, (step,), FOUNDERS_GRANT, speaks=founding.speaks)
                )
            case Newcomer() as newcomer:
                self._admit_invited(newcomer)
            case Decree() as decree:
                roster.obeyed.add((act.author, decree.nonce))
                self._obey(decree)
            case Ballot(decree):
                self._record(decree.motion, Vote(decree.approve, act.digest, decree))
            case RoleChange() as change:
                self._change_role(change.replaces, change.role, change.reason)
            case Ruling() as ruling:
                roster.level = LEVEL
                self._carry(ruling.action, self._subject.steps[-1].acts[0], ruling.reason)
            case Takeover():
                roster.level = LEVEL
                roster.superseded |= {
                    digest for digest, grant in roster.grants.items() if grant.accepted is None
                }
                self._appoint()
            case Level(speaks=speaks):
                self._update(replace(self._subject, speaks=speaks))

    @property
    def _subject(self) -> Member:
        return self.roster.everyone[self.act.subject]

    def _update(self, member: Member) -> None:
        roster = self.roster
        roster.everyone[member.id] = member
        roster.changed.append(member.id)
        if (member.role == "admin" and not member.removed) != (member.id in roster.admins):
            roster.admins = [each.id for each in roster.members if each.role == "admin"]

    def _admit(self, member: Member) -> None:
        while self.roster.is_taken(member.name):  # on the other side of a partition
            member = replace(member, name=f"{member.name}-{member.id.hex()[:4]}")
        self.roster.names.add(fold(member.name))
        self._update(member)
        if member.grant:
            self.roster.grants[member.grant] = Grant(member.id)

    def _admit_invited(self, newcomer: Newcomer) -> None:
        roster, act, invitation = self.roster, self.act, newcomer.invitation
        roster.invites.setdefault(newcomer.invitation_id, IssuedInvite(act.author, invitation)).used += 1
        if newcomer.replaces:
            self._replace(roster.everyone[newcomer.replaces], newcomer.speaks)
            return
        role: Role = "publisher" if invitation.role == "admin" else invitation.role
        step = Step((act.digest,), role, f"invited by {roster.name_of(act.author)}", 0)
        grant = act.digest if invitation.supernode else None
        self._admit(
            Member(
                act.subject,
                newcomer.name,
                (step,),
                grant,
                invite=newcomer.invitation_id,
                speaks=newcomer.speaks,
            )
        )
        if invitation.role == "admin":
            self._vote(actions.ELECT, Vote(True, act.digest, None), act.digest)

    def _replace(self, old: Member, speaks: int) -> None:
        """Votes on the member go on against its new key, or a replacement would be a way out of them."""
        roster, act = self.roster, self.act
        roster.level = LEVEL
        pending = {
            action: votes for (action, subject), votes in roster.proposals.items() if subject == old.id
        }
        self._update(replace(old, heir=act.subject))
        self._remove(old.id, f"{roster.name_of(act.author)} moved it to a new machine")
        self._admit(replace(old, id=act.subject, grant=act.digest if old.grant else None, speaks=speaks))
        roster.proposals |= {
            (each, act.subject): pending[each] for each in actions.BY_MAJORITY if each in pending
        }

    def _obey(self, decree: Decree) -> None:
        roster, act = self.roster, self.act
        match decree.action:
            case actions.SET:
                roster.rules = roster.rules.changed(decree.changes)
                roster.proposals.pop(decree.motion, None)
            case actions.APPLY:
                roster.applicants.add(act.subject)
            case actions.ADMIT:
                roster.applicants.discard(act.subject)
                if decree.approve:
                    self._change_role(
                        decree.replaces, "searcher", f"admitted by {roster.name_of(act.author)}"
                    )
            case actions.REMOVE | actions.ELECT | actions.DEPOSE:
                self._vote(decree.action, Vote(decree.approve, act.digest, decree), decree.replaces)
            case actions.APPOINT:
                self._appoint()
            case actions.DISMISS:
                self._dismiss(act.subject)
            case actions.CLEAR:
                self._update(replace(self._subject, cleared=act.lamport))
            case actions.LEAVE:
                roster.leaving.add(act.subject)
            case actions.WITHDRAW:
                roster.withdrawn.add(act.subject)
            case actions.INVITE if invitation := objections.invitation_in(act.author, decree):
                roster.invites.setdefault(act.subject, IssuedInvite(act.author, invitation))

    def _record(self, motion: tuple[str, bytes], vote: Vote) -> None:
        self.roster.proposals.setdefault(motion, {})[self.act.author] = vote
        tally = self.roster.tally(motion)
        if tally.is_lost or (motion[0] in BY_BALLOT and not tally.ayes):
            del self.roster.proposals[motion]

    def _vote(self, action: str, vote: Vote, replaces: bytes | None) -> None:
        motion = action, self.act.subject
        self._record(motion, vote)
        if (tally := self.roster.tally(motion)).is_carried:
            self._carry(action, replaces, "by the vote of " + ", ".join(map(self.roster.name_of, tally.ayes)))
            self.roster.proposals.pop(motion, None)

    def _carry(self, action: str, replaces: bytes | None, reason: str) -> None:
        if action == actions.REMOVE:
            self._remove(self.act.subject, reason)
        else:
            self._change_role(replaces, "admin" if action == actions.ELECT else "publisher", reason)

    def _change_role(self, replaces: bytes | None, role: str, reason: str) -> None:
        roster, act, member = self.roster, self.act, self._subject
        was = roster.step_given_by(member, replaces) or 0
        kept, replaced = member.steps[: was + 1], member.steps[was + 1 :]
        rival = replaced[0] if replaced else None
        if rival and rank(role) == rank(rival.role):
            agreed = replace(rival, acts=(*rival.acts, act.digest))
            self._update(replace(member, steps=(*kept, agreed, *replaced[1:])))
            return
        rival_is_stricter = rival and rank(rival.role) < rank(role)
        is_last_admin = roster.admins == [member.id] and role != "admin"
        if rival_is_stricter or is_last_admin:
            return
        if role not in ROLES:
            self._remove(member.id, reason)
            return
        step = Step((act.digest,), role, reason, act.lamport)
        self._update(replace(member, steps=(*kept, step)))
        for action in (actions.ELECT, actions.DEPOSE):
            roster.proposals.pop((action, member.id), None)

    def _appoint(self) -> None:
        self.roster.grants[self.act.digest] = Grant(self.act.subject)
        self._update(replace(self._subject, grant=self.act.digest))

    def _dismiss(self, node: NodeId) -> None:
        roster, member = self.roster, self.roster.everyone[node]
        if member.grant:
            roster.grants[member.grant] = Grant(node, frozenset(self.act.accepted))
        self._update(replace(member, grant=None))
        roster.proposals.pop((actions.DISMISS, node), None)
        roster.revoking.add(self.act.digest)

    def _remove(self, node: NodeId, reason: str) -> None:
        """One who leaves while an admin has voted to remove it counts as removed."""
        roster = self.roster
        self._dismiss(node)
        left = node in roster.leaving and not roster.tally((actions.REMOVE, node)).ayes
        member = replace(roster.everyone[node], removed=self.act.digest, removed_for=reason, left=left)
        self._update(member)
        if member.is_banned and member.invite:
            roster.invites[member.invite].spent_by = node
        roster.names.discard(fold(member.name))
        roster.applicants.discard(node)
        roster.proposals = {motion: votes for motion, votes in roster.proposals.items() if motion[1] != node}
