"""How much a peer gives for what it takes (Mekouar, Iraqi and Boutaba, on free riders)."""

from protocols.rep import Tally

DEFAULT_ALLOWANCE_BYTES = 10 * 2**30


def contribution(tally: Tally, allowance: int) -> float:
    """CTB as people see it. The allowance in the divisor keeps it a ratio when little was downloaded."""
    return (tally.mda_good - tally.mda_bad) / max(tally.downloaded, allowance, 1)
