"""Whom to ask next, for a file or for a service, and how long to wait when there is nobody."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from shlex import quote
from typing import TypeVar

from nodes.base.context import Context
from nodes.peer.fetching.attempts import Attempt, Failure
from nodes.peer.fetching.search import Results
from nodes.peer.fetching.stalls import Stalls
from nodes.peer.tracing import steps
from nodes.peer.tracing.recorder import note
from nodes.peer.trust.scores import Scores
from overlay import awake
from overlay.errors import KithError, Refused, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.blend import Advice
from protocols.content import Content
from protocols.services import account_of

T = TypeVar("T")

RETRY_S = 0.5


class NoProvider(KithError):
    """Nobody is left to ask. `passing` says that somebody may come back."""

    def __init__(self, cause: str, passing: bool = False) -> None:
        super().__init__(cause)
        self.passing = passing


@dataclass(frozen=True)
class Choice:
    content: Content
    providers: list[tuple[Signed, Advice]]  # each one's contact, and what was said of it; best first
    uploaders: int  # all who offer that content


@dataclass
class Providers:
    _context: Context
    _scores: Scores
    _stalls: Stalls

    async def choose(self, attempt: Attempt, contents: Sequence[Content], offers: Results) -> Choice:
        """The best provider decides the content, unless one is begun. Those as good who have it join in."""
        offered: dict[NodeId, Content] = {}
        for hit in sorted(offers.hits, key=lambda each: contents.index(each.offer.content)):
            if hit.provider != self._context.id and hit.provider not in attempt.failures:
                offered.setdefault(hit.provider, hit.offer.content)
        allowed = self._allowed(attempt, offered)
        self._note_the_passed_over(attempt, offers, allowed)
        for group in self._stalls.fewest_first(allowed):
            standings = [offers.standings[each] for each in group]
            if chosen := await self._scores.choose(standings, attempt.transfer.min_score, attempt.service):
                break
        else:
            raise self._nobody(attempt, list(offered), too_low=bool(allowed))
        content = offered[next(iter(chosen))]
        providers = [(offers.contacts[each], chosen[each]) for each in chosen if offered[each] == content]
        most = max(1, min(content.chunks, self._context.settings.max_providers))
        uploaders = {each.provider for each in offers.hits if each.offer.content == content}
        return Choice(content, providers[:most], len(uploaders))

    def _note_the_passed_over(self, attempt: Attempt, offers: Results, allowed: list[NodeId]) -> None:
        causes = {}
        for provider in sorted({hit.provider for hit in offers.hits} - {self._context.id, *allowed}):
            if provider in attempt.failures:
                causes[provider] = "has just failed to deliver"
            elif self._scores.policy.avoids(provider):
                causes[provider] = "sent this node a bad file lately"
            else:
                causes[provider] = "offers another content than the one that is begun"
        if causes:
            note(steps.passed_over(self._context.roster, causes))

    def _allowed(self, attempt: Attempt, offered: dict[NodeId, Content]) -> list[NodeId]:
        transfer, policy = attempt.transfer, self._scores.policy_for(attempt.service)
        allowed = [
            each
            for each in offered
            if transfer.provider or not policy.avoids(account_of(each, attempt.service))
        ]
        allowed = allowed or [each for each in offered if each in transfer.spared]
        begun = {content for content, file in attempt.partials.items() if file.held}
        return [each for each in allowed if offered[each] in begun] or allowed

    async def patiently(self, attempt: Attempt, step: Callable[[], Awaitable[T]]) -> T:
        """Repeat a step that finds nobody to ask, for as long as somebody may come."""
        while True:
            try:
                return await step()
            except (NoProvider, Refused, Unreachable) as problem:
                if attempt.excuse_after_a_freeze():
                    continue
                if isinstance(problem, Refused) or not self._is_worth_waiting_out(problem, attempt):
                    raise
                attempt.transfer.waiting = f"waiting: {problem}"
            await asyncio.sleep(RETRY_S)
            attempt.failures = {
                provider: each for provider, each in attempt.failures.items() if not _may_pass(each)
            }

    def _is_worth_waiting_out(self, problem: NoProvider | Unreachable, attempt: Attempt) -> bool:
        """A queue is; and so are providers who have gone, once a transfer has begun."""
        settings, progressed = self._context.settings, attempt.transfer.progressed
        failures = attempt.failures.values()
        if any(isinstance(each, Refused) and each.reason == "busy" and _may_pass(each) for each in failures):
            return attempt.has_waited_s() < attempt.transfer.max_wait_s
        passing = isinstance(problem, Unreachable) or problem.passing
        return passing and progressed is not None and awake.now() - progressed < settings.patience

    def _nobody(self, attempt: Attempt, offering: list[NodeId], too_low: bool) -> NoProvider:
        name_of, failures = self._context.roster.name_of, attempt.failures
        causes = [
            f"{name_of(provider)} did not deliver ({failure})" for provider, failure in failures.items()
        ][:3]
        if too_low:
            causes.append(
                f"no provider has a score of {attempt.transfer.min_score:g} or more; lower --min-score"
            )
        elif offering:
            name, what = name_of(offering[0]), "answer" if attempt.service else "file"
            causes.append(
                f"{name} has it but sent you a bad {what} lately; use `kith pardon {quote(name)}` or --from"
            )
        elif causes:
            causes.append("nobody else offers it")
        elif attempt.service:
            causes.append(
                f"nobody else offers the service {attempt.service}; `kith services` lists what there is"
            )
        else:
            causes.append("nobody offers it any more; it changed, or its owner left")
        passing = any(map(_may_pass, failures.values())) or not (failures or offering)
        return NoProvider(", and ".join(causes), passing)


def _may_pass(failure: Failure) -> bool:
    return isinstance(failure, Unreachable) or (
        isinstance(failure, Refused) and failure.retry_after is not None
    )
