"""Why `flow` scores a member as it does: the facts, and the same in sentences."""

from kith import models
from nodes.base.units import listed, plural
from overlay.identity import NodeId
from protocols.blend import Experience
from protocols.flow import View
from protocols.ledger.roster import Roster

COUNTS_FROM = 1.1  # a complaint that divides the odds by less is not worth a reader's thought
FULL_REACH, SOME_REACH = 0.9, 0.25


def reasons(view: View, experience: Experience, roster: Roster, subject: NodeId) -> models.FlowReasons:
    def named(member: NodeId) -> models.Named:
        return models.Named(id=member.hex(), name=roster.name_of(member))

    place, chain, last_files = view.place(subject), view.chain(subject), experience.last_files()
    source = None
    if chain:
        source = "provider" if last_files.get(chain[0]) else "inviter"
    cheaters = [member for member, was_good in last_files.items() if not was_good]
    return models.FlowReasons(
        reach=float(view.reach[place]),
        chain=list(map(named, chain)),
        source=source,
        complainers=[
            models.Accuser(**dict(named(member)), factor=factor, counts=factor >= COUNTS_FROM)
            for member, factor in view.complainers(subject)
        ],
        praised_cheaters=[named(each) for each in cheaters if (place, view.place(each)) in view.graph.praise],
        tainted=bool(view.taint[place]),
        complaints_made=int(view.graph.complaints.given(place + 1)[place]),
    )


def sentences(flow: models.FlowReasons) -> list[str]:
    said = [_reach(flow)]
    if heard := [each.name for each in flow.complainers if each.counts]:
        said.append(f"{listed(heard)} last had a bad file from it, and that counts against it.")
    if unheard := [each.name for each in flow.complainers if not each.counts]:
        said.append(
            f"{listed(unheard)} complained of it, which counts for little: "
            "you have too little reason to believe them."
        )
    if cheaters := [each.name for each in flow.praised_cheaters]:
        said.append(f"It praised {listed(cheaters)}, who sent you a bad file, so you believe it less.")
    if flow.tainted:
        said.append(
            "Some who praise it also praised a member who sent you a bad file, which lowers its score."
        )
    if flow.complaints_made:
        said.append(f"It has itself complained of {plural(flow.complaints_made, 'member')}.")
    return said


def _reach(flow: models.FlowReasons) -> str:
    if not flow.chain:
        return "None of your trust reaches it. That starts at those who served you, and follows their praise."
    first, *rest = (each.name for each in flow.chain)
    deed = "sent you a good file" if flow.source == "provider" else "invited you"
    if not rest:
        return f"Your trust starts at {first}, because it {deed}."
    amount = "Your trust"
    if flow.reach < FULL_REACH:
        amount = "Some of your trust" if flow.reach >= SOME_REACH else "A little of your trust"
    return f"{amount} reaches it through {first}, who {deed}: {first} praised {', who praised '.join(rest)}."
