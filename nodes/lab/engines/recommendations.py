"""SORT's recommendations between simulated peers: a `Circle` each, with calls in place of messages.

Each peer's fair word on an acquaintance is kept ready, and renewed whenever its circle learns of that one.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import islice

from overlay.identity import NodeId
from protocols.sort.circle import Circle, Heard, Interaction
from protocols.sort.metrics import ETA_MAX, Claim

Liar = Callable[[NodeId, NodeId, Claim], Claim]  # what it says to an asker of a subject, given the fair claim


class Recommendations:
    def __init__(self, liars: Mapping[NodeId, Liar]) -> None:
        self._liars = dict(liars)
        self.questions = self.replies = self.received = self.misleading = 0
        self._fair: defaultdict[NodeId, dict[NodeId, Heard]] = defaultdict(dict)  # by subject, then speaker

    def interact(self, me: NodeId, circle: Circle, provider: NodeId, interaction: Interaction) -> None:
        circle.interact(provider, interaction)
        self._renew(me, circle, provider)

    def rename(self, old: NodeId, new: NodeId, circle: Circle) -> None:
        """A peer takes a new identity, and keeps what it knows of others."""
        self._fair.pop(old, None)
        if old in self._liars:
            self._liars[new] = self._liars.pop(old)
        for subject in circle.acquaintances:
            if self._fair.get(subject, {}).pop(old, None):
                self._renew(new, circle, subject)

    def ask(
        self, me: NodeId, circle: Circle, subjects: Sequence[NodeId], online: Container[NodeId], now: float
    ) -> None:
        """What an `Inquiry`'s waves come to when nobody is slow: the first answers on each subject."""
        order = [each for each in circle.recommenders() if each in online]
        answers, asked = {}, 0
        for subject in subjects:
            fair = self._fair[subject]
            speakers = list(islice(filter(fair.__contains__, order), ETA_MAX))
            answers[subject] = [fair[speaker] for speaker in speakers]
            asked = max(asked, order.index(speakers[-1]) + 1 if len(speakers) == ETA_MAX else len(order))
        self.questions += asked
        self.replies += asked
        self._hear(me, circle, answers, now)

    def flood(
        self, me: NodeId, circle: Circle, subjects: Sequence[NodeId], online: set[NodeId], now: float
    ) -> None:
        """Everyone online gets the question once, and those who have used a subject reply."""
        distrusted = {peer for peer, known in circle.acquaintances.items() if known.known_bad}
        welcome = online - distrusted - {me}
        answers = {
            subject: [heard for speaker, heard in self._fair[subject].items() if speaker in welcome]
            for subject in subjects
        }
        self.questions += len(online) - 1
        self.replies += len({heard.recommender for each in answers.values() for heard in each})
        self._hear(me, circle, answers, now, circle.stranger_trust())

    def _said(self, asker: NodeId, subject: NodeId, fair: Heard) -> Heard:
        claim = self._liars[fair.recommender](asker, subject, fair.claim)
        if claim is fair.claim:
            return fair
        self.misleading += 1
        return Heard(fair.recommender, claim, examined=True)

    def _hear(
        self,
        me: NodeId,
        circle: Circle,
        answers: Mapping[NodeId, Sequence[Heard]],
        now: float,
        stranger_rt: float = 0.0,
    ) -> None:
        for subject, fair in answers.items():
            heard = [
                self._said(me, subject, each) if each.recommender in self._liars else each for each in fair
            ]
            self.received += len(heard)
            circle.hear(subject, heard, now, stranger_rt)
            self._renew(me, circle, subject)

    def _renew(self, me: NodeId, circle: Circle, subject: NodeId) -> None:
        if claim := circle.claim(subject):
            self._fair[subject][me] = Heard(me, claim, circle.is_known_bad(subject))
