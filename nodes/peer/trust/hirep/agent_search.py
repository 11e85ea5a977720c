"""Finding agents, and helping others to find them (section 3.4).

The member and its pseudonym share no onions. What is announced to the member is only ever listed
to others, and the pseudonym writes only to what it has sought for itself. Otherwise an agent could
show one member an onion of its own, and see which pseudonym used it.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from random import SystemRandom
from typing import Any

from nodes.base.conduct import Conduct
from nodes.peer.trust.hirep.agents import Agents
from overlay.errors import Malformed, Unreachable
from overlay.onion.mailbox import Mailbox
from overlay.onion.post import Post
from overlay.onion.wire import Onion
from overlay.signed import Signed
from overlay.tasks import together
from protocols.hirep.messages import (
    MAX_LISTED,
    MAX_TOKENS,
    MAX_TTL,
    AgentList,
    Listed,
    Mail,
    Seeking,
    pass_on,
)
from protocols.hirep.panel import by_best_rank

REFILL_AT = 3  # trusted agents, or fewer
TOKENS = 4
COLLECT_S = 1.5
FIRST_GAP_S, LAST_GAP_S = 5, 300  # between searches; it doubles, and starts again when an agent is lost
NEWS_DELAY_S = 3  # at most, by chance, between news of an agent and our search for it
MAX_NOTICES = 16
UNTRIED_WEIGHT = 0.5

_chance = SystemRandom()


@dataclass
class AgentSearch:
    _post: Post
    _mailbox: Mailbox
    _agents: Agents
    _conduct: Conduct
    _probe: Callable[[bytes], Coroutine[Any, Any, None]]

    def __post_init__(self) -> None:
        self._notices: dict[bytes, tuple[Signed, Onion]] = {}
        self._nonce, self._collecting = b"", False  # of our latest request
        self._lists: list[AgentList] = []
        self._gap_s, self._search_at, self._had = FIRST_GAP_S, 0.0, 0

    async def read_as_member(self, mail: Mail) -> None:
        if mail.announcement:
            self._take_note(mail.announcement.onion)
        elif mail.seeking:
            await self._help(mail.seeking)
        else:
            raise Malformed("this mail is not for a member")

    def take_list(self, answer: AgentList) -> None:
        """One that comes too late to be ranked with the others may still fill a free place."""
        if answer.nonce != self._nonce or len(self._lists) >= TOKENS:
            self._post.relay.dropped["wrong-nonce"] += 1
            return
        self._lists.append(answer)
        if not self._collecting:
            self._adopt([answer])

    def _take_note(self, signed: Signed) -> None:
        agent, onion, panel, now = signed.signer, signed.open(Onion), self._agents.panel, time.time()
        self._notices = {each: notice for each, notice in self._notices.items() if notice[1].expires > now}
        if onion.expires < now or (
            agent in self._notices and onion.sequence < self._notices[agent][1].sequence
        ):
            self._post.relay.dropped["outdated"] += 1
            return
        self._notices[agent] = signed, onion
        if len(self._notices) > MAX_NOTICES:
            del self._notices[min(self._notices, key=self._weight)]
        held = self._agents.onions.get(agent)
        wanted = agent not in panel.evicted and (agent in panel.trusted or len(panel.trusted) < panel.size)
        if wanted and (held is None or held[1].sequence < onion.sequence):
            self._search_at = min(self._search_at, time.monotonic() + _chance.uniform(0, NEWS_DELAY_S))

    def _weight(self, agent: bytes) -> float:
        """Rounded, so that the exact expertise is no fingerprint."""
        panel = self._agents.panel
        expertise = 0.0 if agent in panel.evicted else panel.trusted.get(agent, UNTRIED_WEIGHT)
        return round(self._conduct.list_agent(agent, expertise), 1)

    async def _help(self, seeking: Seeking) -> None:
        onion = seeking.onion.open(Onion)
        if seeking.tokens > MAX_TOKENS or seeking.ttl > MAX_TTL:
            self._post.relay.dropped["inflated"] += 1
        notices = _chance.sample(list(self._notices.items()), len(self._notices))
        listed = [
            Listed(weight=weight, onion=signed)
            for agent, (signed, _) in notices
            if (weight := self._weight(agent))
        ]
        answering = bool(listed and seeking.tokens)
        if answering:
            best = sorted(listed, key=lambda each: -each.weight)[:MAX_LISTED]
            with suppress(Unreachable):
                await self._post.send(
                    onion, Mail(agents=AgentList(nonce=seeking.nonce, agents=tuple(best))).pack()
                )
        await self._post.send_to_members([Mail(seeking=each).pack() for each in pass_on(seeking, answering)])

    async def refill(self) -> None:
        panel, now = self._agents.panel, time.monotonic()
        if len(panel.trusted) < self._had and len(panel.trusted) <= REFILL_AT:
            self._gap_s, self._search_at = FIRST_GAP_S, 0.0
        self._had = len(panel.trusted)
        if (own := self._mailbox.onion) is None or now < self._search_at:
            return
        has_known_any = panel.trusted or panel.backup or self._notices
        self._search_at = now + (self._gap_s if has_known_any and self._had <= REFILL_AT else LAST_GAP_S)
        self._gap_s = min(2 * self._gap_s, LAST_GAP_S)
        await together(self._probe(agent) for agent in reversed(panel.backup) if self._had < panel.size)
        if self._had == panel.size or len(panel.trusted) < panel.size:
            await self._seek(own)

    async def _seek(self, own: Signed) -> None:
        self._nonce, self._lists, self._collecting = secrets.token_bytes(16), [], True
        try:
            half = Mail(seeking=Seeking(nonce=self._nonce, tokens=TOKENS // 2, ttl=MAX_TTL, onion=own)).pack()
            await self._post.send_to_members([half, half])
            await asyncio.sleep(COLLECT_S)
        finally:
            self._collecting = False
        self._adopt(self._lists)

    def _adopt(self, lists: list[AgentList]) -> None:
        weights = [{each.onion.signer: each.weight for each in listed.agents} for listed in lists]
        for agent in by_best_rank(weights, self._agents.panel.size, _chance):
            for onion in {
                each.onion for listed in lists for each in listed.agents if each.onion.signer == agent
            }:
                with suppress(Malformed):
                    self._agents.hear_of(onion)
