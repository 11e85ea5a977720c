"""Section 5 of Liu and Xiao: trusted agents behind onions, against a vote flooded to everyone near.

A transaction is one requester's estimate of one provider drawn at random, so no provider is chosen here.
"""

from itertools import accumulate
from statistics import fmean

from nodes.lab.base import Outcome, Plot, Scenario
from nodes.lab.engines.hirep_network import HirepParameters, Network
from overlay.errors import LocalError

VOTING = "voting"
THRESHOLDS = {"hirep-4": 0.4, "hirep-6": 0.6, "hirep-8": 0.8}  # the paper's names for them
EARLY = 50  # transactions
WINDOW = 10  # transactions to a point of a curve


def run(given: HirepParameters, policy: str, seed: int) -> Outcome:
    thresholds = {"hirep": given.threshold, **THRESHOLDS}
    if policy != VOTING and policy not in thresholds:
        names = ", ".join([VOTING, *thresholds])
        raise LocalError(f"the hirep scenario chooses no providers, so it cannot run {policy}; use {names}")
    network = Network(given, seed)
    histories = [
        network.by_voting(each) if policy == VOTING else network.by_agents(each, thresholds[policy])
        for each in network.requesters
    ]
    rounds = list(zip(*map(list, histories), strict=True))  # each has one transaction of every requester
    error = [fmean(each.error for each in one) for one in rounds]
    messages = [fmean(each.messages for each in one) for one in rounds]
    without_hops = [fmean(each.without_hops for each in one) for one in rounds]
    response = [fmean(each.response_s for each in one) for one in rounds]
    ends = [*range(WINDOW, given.transactions, WINDOW), given.transactions]

    def plot(title: str, unit: str, values: list[float]) -> Plot:
        return Plot(title, "transaction", unit, {"mean": [(end, values[end - 1]) for end in ends]})

    recent_error = [fmean(error[max(0, end - WINDOW) : end]) for end in range(1, given.transactions + 1)]
    return Outcome(
        metrics={
            "poor_first_share": fmean(each.poor_share for each in rounds[0]),
            "poor_last_share": fmean(each.poor_share for each in rounds[-1]),
            "error_first": error[0],
            "error_early": fmean(error[:EARLY][-WINDOW:]),
            "error_late": recent_error[-1],
            "messages": fmean(messages),
            "messages_without_hops": fmean(without_hops),
            "response_s": fmean(response),
        },
        plots=[
            plot("Error of the estimate", "mean squared error", recent_error),
            plot("Messages", "so far", list(accumulate(messages))),
            plot("Response time", "seconds so far", list(accumulate(response))),
        ],
    )


SCENARIOS = [
    Scenario(
        name="hirep",
        about="Trusted agents behind onions against flooded voting, on a power-law graph (Liu and Xiao).",
        parameters=HirepParameters,
        policies=(VOTING, *THRESHOLDS),
        run=run,
        rows=[
            *({"poor": poor} for poor in (0.1, 0.3, 0.5, 0.7, 0.9)),
            *({"degree": degree} for degree in (2, 4)),
            *({"relays": relays} for relays in (2, 5)),
            {"poor": 0.9, "experience": 0},
            {"poor": 0.5, "ranked": False},
            *({"forgers": 0.5, "forgery": forgery} for forgery in ("reversed", "same", "different")),
            {"forgers": 0.9},
        ],
        reduced={"requesters": 5},
    )
]
