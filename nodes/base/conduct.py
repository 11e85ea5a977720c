"""The points at which a node could cheat. This is the honest node; the testbed overrides it."""

from overlay.identity import NodeId
from overlay.links import Conditions
from protocols.rep import Outcome
from protocols.sort.metrics import Claim


class Conduct(Conditions):
    def accepts(self, downloader: NodeId) -> bool:
        return True

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        return chunk

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        """What to tell others about a download, or `None` to say nothing."""
        return outcome

    def recommend(self, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return fair

    def forwards(self) -> bool:
        """Whether to pass on an onion packet."""
        return True

    def value(self, subject: NodeId, fair: float) -> float:
        """What to answer, as an agent."""
        return fair

    def list_agent(self, agent: bytes, expertise: float) -> float:
        """The weight at which to recommend an agent."""
        return expertise
