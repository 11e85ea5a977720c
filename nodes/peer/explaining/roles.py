"""What a member's role allows, and what it lacks for the next."""

from shlex import quote

from kith import models
from nodes.base.units import plural
from protocols.earning import Count, needed, qualifies, ratio, reaches
from protocols.ledger.roster import Member, Roster
from protocols.roles import RIGHTS, ROLES, rank


def prospects(roster: Roster, member: Member, count: Count) -> models.Prospects:
    terms, members = roster.rules.terms(member.role), roster.member_count
    included = ROLES[1 : rank(member.role) + 1] or ("newbie",)  # a newbie's right is no use to the others
    above = ROLES[rank(member.role) + 1 :]
    return models.Prospects(
        reason=member.removed_for or member.steps[-1].reason,
        allows=[] if member.removed else [RIGHTS[role] for role in included],
        good=count.good,
        bad=count.bad,
        ratio=ratio(terms, count, members),
        next_role=above[0] if above and not member.removed else None,
        missing=_missing(roster, member, count) if above and not member.removed else None,
    )


def _missing(roster: Roster, member: Member, count: Count) -> str:
    terms, members = roster.rules.terms(member.role), roster.member_count
    if member.role == "newbie":
        how = "it has been asked for" if member.id in roster.applicants else "ask with `kith members apply`"
        return f"the word of one admin ({', '.join(map(roster.name_of, roster.admins[:5]))}); {how}"
    is_fixed, is_barred = roster.rules.roles == "fixed", roster.rules.roles == "earned" and member.was_demoted
    if member.role == "searcher" and (is_fixed or is_barred):
        return f"an admin's word, given with `kith members set {quote(member.name)} publisher`"
    if is_fixed:
        return "the admins' vote"
    if qualifies(terms, count, members):
        return (
            "the admins' vote" if member.role == "publisher" else "nothing; a supernode is about to record it"
        )
    lacks, r = [], ratio(terms, count, members)
    if (more := needed(terms.rise, members) - count.total) > 0:
        earned_by = "rating downloads from" if member.role == "searcher" else "serving"
        lacks.append(f"{plural(more, 'more vote')}, earned by {earned_by} different members")
    if not reaches(terms, r):
        lacks.append(f"a ratio of {terms.upper + terms.brake:.3g} (it is {r:.2f})")
    if member.role == "publisher":
        lacks.append("then the admins' vote")
    return ", and ".join(lacks)
