"""Whom to ask next, for a file or for a service, and how long to wait when there is nobody."""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from shlex import quote

from nodes.base.context import Context
from nodes.peer.fetching.progress import Job
from nodes.peer.fetching.search import Finder
from nodes.peer.trust.scores import Advisor
from nodes.peer.trust.verdicts import Source
from overlay.errors import KithError, Misconduct, Refused, Unreachable
from overlay.identity import NodeId
from protocols.content import Content
from protocols.services import account_of

RETRY_S = 0.5

Failure = Misconduct | Refused | Unreachable


class NoSource(KithError):
    """Nobody is left to ask. `passing` says that somebody may come back."""

    def __init__(self, cause: str, passing: bool = False) -> None:
        super().__init__(cause)
        self.passing = passing


@dataclass
class Attempt:
    """At one file, or one call."""

    job: Job
    want: int
    service: str | None = None
    failures: dict[NodeId, Failure] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    def has_waited_s(self) -> float:
        return time.monotonic() - max(self.began, self.job.progressed or 0)


class Chooser:
    def __init__(self, context: Context, finder: Finder, advisor: Advisor) -> None:
        self._context = context
        self._finder = finder
        self._advisor = advisor

    async def next(
        self,
        attempt: Attempt,
        contents: Sequence[Content],
        begun: Collection[Content] = (),
        *,
        patient: bool = True,
    ) -> tuple[Content, list[Source]]:
        """The best provider decides the content, unless one is `begun`. Those as good who have it join in."""
        while True:
            try:
                return await self._choose(attempt, contents, begun)
            except (NoSource, Unreachable) as problem:
                if not (patient and self._is_worth_waiting_out(problem, attempt)):
                    raise
                attempt.job.waiting = f"waiting: {problem}"
            await asyncio.sleep(RETRY_S)
            attempt.failures = {
                provider: each for provider, each in attempt.failures.items() if not _may_pass(each)
            }

    async def _choose(
        self, attempt: Attempt, contents: Sequence[Content], begun: Collection[Content]
    ) -> tuple[Content, list[Source]]:
        job, service = attempt.job, attempt.service
        results = await self._finder.providers(contents, job.provider)
        offered: dict[NodeId, Content] = {}
        for listing in sorted(results.listings, key=lambda each: contents.index(each.offer.content)):
            if listing.provider != self._context.id and listing.provider not in attempt.failures:
                offered.setdefault(listing.provider, listing.offer.content)
        avoids = self._advisor.policy_for(service).avoids
        allowed = _first_that_leaves_any(
            offered,
            lambda each: bool(job.provider) or not avoids(account_of(each, service)),
            job.spared.__contains__,
        )
        allowed = _first_that_leaves_any(allowed, lambda each: offered[each] in begun, bool)
        chosen = await self._advisor.choose(
            [results.standings[each] for each in allowed], job.min_score, service
        )
        if not chosen:
            raise self._nobody(attempt, list(offered), bool(allowed))
        content = offered[next(iter(chosen))]
        uploaders = len({each.provider for each in results.listings if each.offer.content == content})
        sources = [
            Source(results.contacts[provider], advice, uploaders)
            for provider, advice in chosen.items()
            if offered[provider] == content
        ]
        return content, sources[: max(1, min(content.chunks, self._context.settings.max_providers))]

    def _is_worth_waiting_out(self, problem: NoSource | Unreachable, attempt: Attempt) -> bool:
        """A queue is; and so are providers who have gone, once a transfer has begun."""
        settings, progressed = self._context.settings, attempt.job.progressed
        failures = attempt.failures.values()
        if any(isinstance(each, Refused) and each.reason == "busy" and _may_pass(each) for each in failures):
            return attempt.has_waited_s() < attempt.job.max_wait_s
        passing = isinstance(problem, Unreachable) or problem.passing
        return passing and progressed is not None and time.monotonic() - progressed < settings.patience

    def _nobody(self, attempt: Attempt, offering: list[NodeId], too_low: bool) -> NoSource:
        name_of, failures = self._context.roster.name_of, attempt.failures
        causes = [
            f"{name_of(provider)} did not deliver ({failure})" for provider, failure in failures.items()
        ][:3]
        if too_low:
            causes.append(f"no provider has a score of {attempt.job.min_score:g} or more; lower --min-score")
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
        return NoSource(
            ", and ".join(causes), any(map(_may_pass, failures.values())) or not (failures or offering)
        )


def _first_that_leaves_any(providers: Collection[NodeId], *tests: Callable[[NodeId], bool]) -> list[NodeId]:
    return next(filter(None, (list(filter(test, providers)) for test in tests)), [])


def _may_pass(failure: Failure) -> bool:
    return isinstance(failure, Unreachable) or (
        isinstance(failure, Refused) and failure.retry_after is not None
    )
