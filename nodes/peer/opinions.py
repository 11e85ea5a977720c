"""What this peer makes of the others, and on what evidence."""

from typing import Any

from kith import models
from nodes.context import Context
from nodes.peer import wording
from nodes.peer.advisor import Advisor
from nodes.peer.uplink import Uplink
from overlay.errors import Unreachable
from protocols import rep as rules
from protocols.blend import Dealings
from protocols.contribution import contribution, priority, service_chance
from protocols.ledger.roster import Member
from protocols.standing import AskEvidence, Exhibit, Standing


class Opinions:
    def __init__(self, context: Context, uplink: Uplink, advisor: Advisor) -> None:
        self._context = context
        self._uplink = uplink
        self._advisor = advisor

    async def peers(self) -> list[models.Peer]:
        """Best first."""
        await self._context.charter.refresh()
        members = {member.id: member for member in self._context.roster.members}
        standings = await self._advisor.standings(list(members), votes=self._advisor.policy.wants_votes)
        standings.sort(key=self._advisor.policy.score, reverse=True)
        return [models.Peer(**self._facts(members[each.subject], each)) for each in standings]

    async def why(self, member: Member) -> models.Why:
        standing: Standing | None = None
        exhibits: tuple[Exhibit, ...] = ()
        try:
            standing = next(iter(await self._advisor.standings([member.id], votes=True)), None)
            exhibits = (await self._uplink.call(AskEvidence(subject=member.id))).exhibits
        except Unreachable:
            pass  # our own experience still has something to say
        experience, name_of = self._advisor.experience, self._context.roster.name_of
        if not all(exhibit.rater in self._context.roster.everyone for exhibit in exhibits):
            await self._context.charter.refresh()
        dealings = experience.dealings.get(member.id, Dealings())
        why = models.Why(
            **self._facts(member, standing),
            policy=self._context.settings.policy,
            summary=[],
            own_good=dealings.good,
            own_bad=dealings.bad,
            votes=[
                models.Vote(
                    id=vote.rater.hex(),
                    name=name_of(vote.rater),
                    verdict="good" if vote.good else "bad",
                    examined=vote.examined,
                    trust=experience.trust(vote.rater, vote.credence),
                    weight=weight,
                )
                for vote, weight in (zip(*experience.weigh(standing), strict=True) if standing else ())
            ],
            evidence=[
                models.Exhibit(
                    ticket=exhibit.ticket.hex(),
                    rater=exhibit.rater.hex(),
                    rater_name=name_of(exhibit.rater),
                    content=exhibit.content.hex(),
                    size=exhibit.size,
                    verdict=exhibit.outcome,
                    grounds=exhibit.grounds,
                    suspicious=exhibit.suspicious,
                )
                for exhibit in exhibits
            ],
        )
        return why.model_copy(
            update={"summary": wording.summary(why, experience.shunned_for(member.id), experience.faith)}
        )

    def _facts(self, member: Member, standing: Standing | None) -> dict[str, Any]:
        policy = self._advisor.policy
        return {
            **dict(member_view(member)),
            "online": standing.online if standing else None,
            "score": policy.score(standing or Standing.unknown(member.id)),
            "avoided": policy.avoids(member.id),
            "rep": self.rep_view(standing.rep) if standing else None,
        }

    def rep_view(self, rep: rules.Rep) -> models.Rep:
        size, number, network = rep.size, rep.number, self._context.roster.rules
        return models.Rep(
            uploaded_good=size.uploaded_good,
            uploaded_bad=size.uploaded_bad,
            downloaded_good=size.downloaded_good,
            downloaded_bad=size.downloaded_bad,
            files_uploaded_good=number.uploaded_good // rules.ONE_FILE,
            files_uploaded_bad=number.uploaded_bad // rules.ONE_FILE,
            files_downloaded_good=number.downloaded_good // rules.ONE_FILE,
            files_downloaded_bad=number.downloaded_bad // rules.ONE_FILE,
            downloaded=size.downloaded,
            verdicts=rep.verdicts,
            suspicious=rep.suspicious,
            unrated=rep.unrated,
            ab=rules.authentic_behaviour(size),
            cb=rules.credibility(rep),
            ctb=contribution(size, network.allowance),
            service=service_chance(network.service, size, network.allowance),
            priority=priority(rep),
        )


def member_view(member: Member) -> models.Member:
    role = "removed" if member.removed else member.role
    return models.Member(id=member.id.hex(), name=member.name, role=role, supernode=bool(member.grant))
