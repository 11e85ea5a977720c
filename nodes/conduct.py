"""The points at which a peer could cheat. This is the honest peer; the testbed overrides it."""

from overlay.identity import NodeId
from protocols.rep import Outcome
from protocols.sort.metrics import Claim


class Conduct:
    def accepts(self, downloader: NodeId) -> bool:
        return True

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        return chunk

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        """What to tell others about a download, or `None` to say nothing."""
        return outcome

    def recommend(self, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return fair
