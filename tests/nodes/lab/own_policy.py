"""Policies as a user writes them."""

from protocols.selection import Policy


class Spotless(Policy):
    def score(self, standing):
        tally = standing.rep.size
        return -1.0 if tally.uploaded_bad else 7.0 if tally.uploaded_good else 0.0


class Broken(Policy):
    def score(self, standing):
        return 1 / standing.rep.verdicts


class Mute(Policy):
    def score(self, standing):
        return None


class Unfinished(Policy):
    pass
