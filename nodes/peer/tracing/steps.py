"""Each kind of step, in words and as data. A step holds only what this node saw for itself."""

import time
from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from kith.models import Step
from nodes.base.units import listed, plural, size
from overlay.identity import NodeId, short
from overlay.signed import Signed
from protocols import rep as rules
from protocols.catalogue import Hit, Query
from protocols.hirep.panel import Answer
from protocols.ledger.roster import Roster
from protocols.sort.circle import Heard
from protocols.standing import RepCertificate, Standing
from protocols.tickets import Agreement, Ticket

KINDS = ("search", "rep", "sort", "hirep", "choice", "ticket", "transfer", "verdict")
MAX_NAMED = 12  # members, in one list of a step
_GROUNDS = {"hashes": "the hashes", "check": "the check command", "owner": "you"}


class SentLetter(NamedTuple):
    agent: bytes  # a pseudonym
    nonce: bytes
    relay: NodeId | None  # through which it left
    answers: Mapping[NodeId, Answer] | None  # none if no reply came


def _step(kind: str, text: str, lines: Sequence[str] = (), **details: Any) -> Step:
    return Step(kind=kind, time=time.time(), text=text, lines=list(lines), details=details)


def _named(roster: Roster, member: NodeId) -> dict[str, Any]:
    return {"id": member.hex(), "name": roster.name_of(member)}


def _names(roster: Roster, members: Collection[NodeId]) -> str:
    return listed([roster.name_of(each) for each in members])


def skipped(kind: str, why: str) -> Step:
    return Step(kind=kind, time=time.time(), text=f"Skipped: {why}.", skipped=why)


def remembered(inquiry: Step) -> Step:
    if inquiry.skipped:
        return skipped(inquiry.kind, inquiry.skipped)
    why = f"the answers of {time.time() - inquiry.time:.1f} s ago still served"
    changes = {"time": time.time(), "text": f"Not asked again: {why}. {inquiry.text}", "skipped": why}
    return inquiry.model_copy(update=changes)


def search(roster: Roster, supernode: NodeId, queries: Sequence[Query], hits: Sequence[Hit]) -> Step:
    sought = list(dict.fromkeys(map(_sought, queries)))
    providers = list(dict.fromkeys(hit.provider for hit in hits))
    return _step(
        "search",
        f"Asked the supernode {roster.name_of(supernode)} who offers {listed(sought)}: "
        f"{_names(roster, providers) or 'nobody'}.",
        supernode=_named(roster, supernode),
        providers=[_named(roster, each) for each in providers[:MAX_NAMED]],
    )


def _sought(query: Query) -> str:
    if query.id_prefix:
        return f"the content {query.id_prefix[:12]}"
    return f'"{query.named or query.folder or " ".join(query.words)}"'


def rep(
    roster: Roster, supernode: NodeId, standings: Mapping[NodeId, Standing], certificate: Signed | None
) -> Step:
    """Others' standings come in a signed reply. Only its own does a node hold as a certificate."""
    records = [_named(roster, who) | _record(each.rep) for who, each in islice(standings.items(), MAX_NAMED)]
    lines = [f"{each['name']} has {_record_in_words(each)}." for each in records]
    own = None
    if certificate:
        own = _record(certificate.peek(RepCertificate).rep)
        own |= {"signer": _named(roster, certificate.signer), "signature": certificate.signature.hex()}
        lines.append(
            f"This node's own certificate, signed by {roster.name_of(certificate.signer)} "
            f"({short(certificate.signature)}), says that it has {_record_in_words(own)}."
        )
    text = (
        f"The supernode {roster.name_of(supernode)} gave each provider's standing, in a reply that it signed."
    )
    return _step("rep", text, lines, signer=_named(roster, supernode), standings=records, certificate=own)


def _record(rep: rules.Rep) -> dict[str, Any]:
    return {
        "uploaded_good": rep.size.uploaded_good,
        "uploaded_bad": rep.size.uploaded_bad,
        "downloaded": rep.size.downloaded,
        "ab": rules.authentic_behaviour(rep.size),
        "cb": rules.credibility(rep),
    }


def _record_in_words(record: dict[str, Any]) -> str:
    good, bad, taken = (size(record[name]) for name in ("uploaded_good", "uploaded_bad", "downloaded"))
    return f"sent {good} good and {bad} bad, and taken {taken}"


def sort(
    roster: Roster,
    asked: Mapping[NodeId, bool],  # and whether each replied
    answers: Mapping[NodeId, Sequence[Heard]],
) -> Step:
    if not asked:
        return skipped("sort", "this node has no acquaintance within reach to ask, but for the providers")
    lines, recommenders = [], []
    for member, replied in islice(asked.items(), MAX_NAMED):
        said: list[dict[str, Any]] = [
            _named(roster, subject) | {"competence": each.claim.cb, "history": each.claim.sh}
            for subject, heard in islice(answers.items(), MAX_NAMED)
            for each in heard
            if each.recommender == member
        ]
        words = "; ".join(
            f"rates {each['name']} {each['competence']:.2f} after {plural(each['history'], 'download')}"
            for each in said
        )
        silence = "had nothing to say" if replied else "did not answer"
        lines.append(f"{roster.name_of(member)} {words or silence}.")
        recommenders.append(_named(roster, member) | {"answered": replied, "said": said})
    text = f"Asked {plural(len(asked), 'acquaintance')} about {_names(roster, answers)}."
    return _step("sort", text, lines, asked=recommenders)


def hirep(
    roster: Roster, subjects: Sequence[NodeId], letters: Sequence[SentLetter], relays: Sequence[NodeId]
) -> Step:
    lines, agents = [], []
    for letter in letters:
        said = [
            _named(roster, subject) | {"value": answer.value}
            for subject, answer in islice((letter.answers or {}).items(), MAX_NAMED)
            if subject in subjects and answer.value is not None
        ]
        words = "; ".join(f"rates {each['name']} {each['value']:.2f}" for each in said)
        silence = "did not answer" if letter.answers is None else "had nothing to say"
        way = f", written to through {roster.name_of(letter.relay)}," if letter.relay else ""
        lines.append(f"Agent {short(letter.agent)}{way} {words or silence}.")
        agents.append(
            {
                "id": letter.agent.hex(),
                "letter": letter.nonce.hex(),
                "relay": _named(roster, letter.relay) if letter.relay else None,
                "answered": letter.answers is not None,
                "said": said,
            }
        )
    way_back = ", then ".join(map(roster.name_of, relays))
    text = (
        f"Asked {plural(len(letters), 'agent')} about {_names(roster, subjects)}, under a pseudonym. "
        f"This node's onion brings replies back through {way_back}."
    )
    return _step("hirep", text, lines, agents=agents, relays=[_named(roster, each) for each in relays])


def choice(
    roster: Roster, policy: str, scores: Mapping[NodeId, float], chosen: Sequence[NodeId], why: str
) -> Step:
    ranked = sorted(scores, key=lambda each: (each not in chosen, -scores[each]))[:MAX_NAMED]
    return _step(
        "choice",
        f"The policy {policy} chose {_names(roster, chosen) or 'nobody'}: {why}.",
        [f"{roster.name_of(each)} scores {scores[each]:z.2f}." for each in ranked],
        policy=policy,
        why=why,
        scores=[_named(roster, each) | {"score": scores[each], "chosen": each in chosen} for each in ranked],
    )


def passed_over(roster: Roster, causes: Mapping[NodeId, str]) -> Step:
    named = [_named(roster, who) | {"cause": cause} for who, cause in islice(causes.items(), MAX_NAMED)]
    lines = [f"{each['name']} {each['cause']}." for each in named]
    return _step("choice", f"Passed over {_names(roster, causes)}.", lines, passed_over=named)


def ticket(roster: Roster, agreement: Agreement) -> Step:
    terms, issuer = agreement.ticket.peek(Ticket), agreement.ticket.signer
    return _step(
        "ticket",
        f"{roster.name_of(issuer)} signed the ticket {short(agreement.id)} for {size(terms.content.size)}, "
        f"and {roster.name_of(terms.provider)} countersigned it.",
        ticket=agreement.id.hex(),
        signer=_named(roster, issuer),
        provider=_named(roster, terms.provider),
    )


def no_ticket(roster: Roster, provider: NodeId, by: str, cause: Exception) -> Step:
    text = f"No ticket was agreed with {roster.name_of(provider)}, because of {by}: {cause}."
    return _step("ticket", text, provider=_named(roster, provider), error=str(cause))


def transfer(
    roster: Roster, provider: NodeId, ticket: bytes, total: int, seconds: float, failure: Exception | None
) -> Step:
    name, amount = roster.name_of(provider), f"{size(total)} in {seconds:.3f} s"
    return _step(
        "transfer",
        f"{name} failed after {size(total)}: {failure}." if failure else f"{name} sent {amount}.",
        provider=_named(roster, provider),
        ticket=ticket.hex(),
        received=total,
        seconds=seconds,
        error=str(failure) if failure else None,
    )


def verdict(roster: Roster, provider: NodeId, ticket: bytes, outcome: str, grounds: str) -> Step:
    basis = "which counts neither way" if outcome == "neutral" else f"as judged by {_GROUNDS[grounds]}"
    return _step(
        "verdict",
        f"The verdict on {roster.name_of(provider)} is {outcome}, {basis}.",
        provider=_named(roster, provider),
        ticket=ticket.hex(),
        verdict=outcome,
        grounds=grounds,
    )
