"""Recommendations travel straight between acquaintances. A bad one is dropped alone."""

from typing import Annotated

from pydantic import Field, OnErrorOmit

from overlay.codec import Fraction, Model
from overlay.identity import NodeId
from overlay.messages import Request
from protocols.sort.metrics import ETA_MAX, SH_MAX, Claim
from protocols.standing import MAX_SUBJECTS

QUERIES_PER_S = 20  # from one sender


class Recommendation(Model):
    subject: NodeId
    r: Fraction
    cb: Fraction
    ib: Fraction
    sh: Annotated[int, Field(ge=1, le=SH_MAX)]
    eta: Annotated[int, Field(ge=0, le=ETA_MAX)]
    examined: bool = False  # the recommender found a file bad by looking inside

    @property
    def claim(self) -> Claim:
        return Claim(self.r, self.cb, self.ib, self.sh, self.eta)


class Recommendations(Model):
    recommendations: tuple[OnErrorOmit[Recommendation], ...] = ()


class AskRecommendations(Request[Recommendations], kind="sort.ask", needs="searcher"):
    subjects: Annotated[tuple[NodeId, ...], Field(max_length=MAX_SUBJECTS)]
