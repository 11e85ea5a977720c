"""The figures and the evidence that `kith peers` and `kith why` show."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, get_args

from kith import models
from nodes.base.context import Context
from nodes.peer.explaining import flow_reasons, why_sentences
from nodes.peer.explaining.file_names import FileNames
from nodes.peer.explaining.roles import prospects
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.trust.scores import Scores
from overlay.errors import KithError, Unreachable
from overlay.identity import NodeId
from protocols import rep as rules
from protocols.blend import Dealings
from protocols.contribution import contribution, priority, service_chance
from protocols.earning import Count
from protocols.flow import View
from protocols.ledger.roster import Member
from protocols.selection import Source
from protocols.services import account_of
from protocols.sort import metrics
from protocols.standing import AskEvidence, Evidence, Standing

WHY_DEADLINE_S = 3  # a person who asks can wait longer than a download


@dataclass
class PeerViews:
    _context: Context
    _supernode: SupernodeLink
    _scores: Scores
    _names: FileNames

    async def members(self) -> list[models.Member]:
        """Without a supernode, nobody is known to be online or not."""
        await self._context.acts.refresh()
        members, online = list(self._context.roster.members), {}
        if self._supernode.attached_to and self._context.roster.may(self._context.id, "searcher"):
            with suppress(TimeoutError, KithError):
                async with asyncio.timeout(WHY_DEADLINE_S):
                    standings = await self._scores.standings([each.id for each in members], votes=False)
                    online = {each.subject: each.online for each in standings}
        return [member_view(each).model_copy(update={"online": online.get(each.id)}) for each in members]

    async def peers(self) -> list[models.Peer]:
        """Best first."""
        await self._context.acts.refresh()
        members = {member.id: member for member in self._context.roster.members}
        standings = await self._scores.standings(list(members), votes="votes" in self._scores.policy.sources)
        await self._scores.catch_up()
        standings.sort(key=self._scores.policy.score, reverse=True)
        return [models.Peer(**self._facts(members[each.subject], each)) for each in standings]

    async def _from_the_ledger(self, subject: NodeId) -> tuple[Standing | None, Evidence]:
        try:
            standing = next(iter(await self._scores.standings([subject], votes=True)), None)
            evidence = await self._supernode.call(AskEvidence(subject=subject))
        except Unreachable:
            standing, evidence = None, Evidence(exhibits=())  # experience and hearsay still count
        await self._scores.catch_up()
        return standing, evidence

    async def _by_service(self, standing: Standing, services: Sequence[str]) -> list[models.ServiceRecord]:
        """Files are what is left of the whole."""
        accounts = {account_of(standing.subject, service): service for service in services}
        parts = {
            accounts[each.subject]: each for each in await self._scores.standings(list(accounts), votes=True)
        }
        files = standing.rep
        for part in parts.values():
            files = files.plus(part.rep, -1)
        records = {"files": (files.capped(), self._scores.policy.score(standing))} | {
            service: (part.rep, self._scores.policy_for(service).score(part))
            for service, part in parts.items()
        }
        return [
            models.ServiceRecord(
                name=name,
                score=score,
                good=rep.number.uploaded_good // rules.ONE_FILE,
                bad=rep.number.uploaded_bad // rules.ONE_FILE,
                ab=rules.authentic_behaviour(rep.size),
            )
            for name, (rep, score) in records.items()
        ]

    async def why(self, member: Member) -> models.Why:
        await self._context.acts.admit(self._context.id, "searcher")
        deadline_s = max(WHY_DEADLINE_S, self._context.settings.ask_deadline)
        hearing = self._scores.hear([member.id], get_args(Source), deadline_s, afresh=True)
        (standing, evidence), _ = await asyncio.gather(self._from_the_ledger(member.id), hearing)
        exhibits = evidence.exhibits
        experience, name_of = self._scores.knowledge.experience, self._context.roster.name_of
        if not all(exhibit.rater in self._context.roster.everyone for exhibit in exhibits):
            await self._context.acts.refresh()
        dealings = experience.dealings.get(member.id, Dealings())
        view = self._scores.flow_view()
        why = models.Why(
            **self._facts(member, standing),
            policy=self._context.settings.policy,
            summary=[],
            history=self._scores.history.of(member.id),
            prospects=prospects(
                self._context.roster, member, Count(evidence.raters.good, evidence.raters.bad)
            ),
            services=await self._by_service(standing, evidence.services) if standing else [],
            own_good=dealings.good,
            own_bad=dealings.bad,
            votes=self._votes(standing, view) if standing else [],
            flow=flow_reasons.reasons(view, experience, self._context.roster, member.id) if view else None,
            evidence=[
                models.Exhibit(
                    ticket=exhibit.ticket.hex(),
                    rater=exhibit.rater.hex(),
                    rater_name=name_of(exhibit.rater),
                    content=exhibit.content.hex(),
                    name=None if exhibit.service else self._names.of(exhibit),
                    service=exhibit.service,
                    size=exhibit.size,
                    verdict=exhibit.outcome,
                    grounds=exhibit.grounds,
                    suspicious=exhibit.suspicious,
                )
                for exhibit in exhibits
            ],
        )
        summary = why_sentences.summary(why, experience, standing or Standing.unknown(member.id))
        return why.model_copy(update={"summary": summary})

    def _votes(self, standing: Standing, view: View | None) -> list[models.Vote]:
        """Under `flow` a vote's weight is its rater's voice."""
        experience, votes = self._scores.knowledge.experience, []
        for vote, weight in experience.weigh_the_ledger(standing):
            trust = experience.trust(vote.rater, experience.faith * vote.credence)
            if view:
                place = view.place(vote.rater)
                trust, weight = float(view.trust[place]), float(view.voice[place])
            votes.append(
                models.Vote(
                    id=vote.rater.hex(),
                    name=self._context.roster.name_of(vote.rater),
                    verdict="good" if vote.good else "bad",
                    examined=vote.examined,
                    trust=trust,
                    weight=weight,
                )
            )
        return sorted(votes, key=lambda each: -each.weight) if view else votes

    def _facts(self, member: Member, standing: Standing | None) -> dict[str, Any]:
        policy = self._scores.policy
        score = policy.score(standing or Standing.unknown(member.id))
        if standing:
            self._scores.history.note(member.id, score)
        return {
            **dict(member_view(member)),
            "online": standing.online if standing else None,
            "score": score,
            "avoided": policy.avoids(member.id),
            "rep": self.rep_view(standing.rep) if standing else None,
            "sort": self._sort_view(member.id),
            "hirep": self._hirep_view(member.id),
        }

    def _hirep_view(self, subject: NodeId) -> models.Hirep:
        panel = self._scores.knowledge.panel
        heard = [
            models.AgentAnswer(
                id=answer.agent.hex(), value=answer.value, expertise=panel.trusted[answer.agent]
            )
            for answer in panel.heard.get(subject, ())
            if answer.agent in panel.trusted
        ]
        return models.Hirep(value=panel.estimate(subject), answers=len(heard), heard=heard)

    def _sort_view(self, subject: NodeId) -> models.Sort:
        circle = self._scores.knowledge.circle
        heard = circle.heard.get(subject, ())
        answers = [(circle.recommendation_trust(each.recommender), each.claim) for each in heard]
        weights = [rt * claim.sh for rt, (_, claim) in zip(metrics.influence(answers), answers, strict=True)]
        service_trust, history, *_ = circle.rank(subject)
        return models.Sort(
            service_trust=service_trust,
            reputation=circle.reputation(subject),
            recommendation_trust=circle.recommendation_trust(subject),
            history=history,
            recommendations=len(heard),
            heard=[
                models.Recommendation(
                    id=each.recommender.hex(),
                    name=self._context.roster.name_of(each.recommender),
                    competence=claim.cb,
                    integrity=claim.ib,
                    history=claim.sh,
                    reputation=claim.r,
                    recommendation_trust=rt,
                    weight=weight / sum(weights),
                )
                for each, (rt, claim), weight in zip(heard, answers, weights, strict=True)
            ],
        )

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
