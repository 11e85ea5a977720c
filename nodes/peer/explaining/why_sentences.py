"""The lines of `kith why`: a peer's standing, in sentences that need no knowledge of the papers."""

from shlex import quote

from kith import models
from nodes.base.units import plural, size
from nodes.peer.explaining import flow_reasons
from protocols.blend import Experience
from protocols.standing import Standing

DOUBTFUL = 0.7
NOTABLE = 0.05  # the least weight that is mentioned

_LEARNING = ("flow", "blend")
_SCALES = {
    "flow": "on a scale from 0 to 1, where a stranger has about 0.75",
    "blend": "on a scale from 0 to 1, where a newcomer starts at about 0.75",
    "mda": "on a scale from -1 to 1, where a newcomer starts at 0",
    "ida": "on a scale from -1 to 1, where a newcomer starts at 0",
    "ida-weighted": "on a scale from -1 to 1, where a newcomer starts at 0",
    "sort": "on a scale from 0 to 1, where a stranger whom nobody recommends has 0",
    "sort-local": "on a scale from 0 to 1, where a stranger has 0",
    "hirep": "on a scale from 0 to 1, where one whom no agent knows has 0.5",
    "db": "which is its good uploads less its bad ones",
    "kazaa": "where 100 means that it gives as much as it takes",
    "random": "like everyone's, since this policy chooses by chance",
}


def summary(why: models.Why, experience: Experience, standing: Standing) -> list[str]:
    scale = _SCALES.get(why.policy, f"on the scale of your own policy, {why.policy}")
    sentences = [f"Your score for {why.name} is {why.score:.2f}, {scale}.", _own(why)]
    if why.flow:
        sentences += [] if standing.subject == experience.me else flow_reasons.sentences(why.flow)
    elif why.policy == "flow":
        sentences.append(
            "This score is `blend`'s: `flow` needs the ledger's votes, which your supernode has not sent. "
            "One that runs Kith 0.1 cannot."
        )
    if why.policy in _LEARNING and not why.flow:
        sentences += lessons(experience, standing)
    if why.avoided:
        shunned_for = experience.shunned_for(standing.subject)
        until = (
            f"for your next {plural(shunned_for, 'download')}" if why.policy in _LEARNING else "from now on"
        )
        sentences.append(f"You will pass it over {until}; `kith pardon {quote(why.name)}` ends that.")
    if why.sort.heard:
        sentences.append(
            f"{plural(len(why.sort.heard), 'member')} whom you have downloaded from said how it served them. "
            f"Its reputation with you, {why.sort.reputation:.2f} out of 1, grows with their experience."
        )
    if why.hirep.answers:
        said = (
            "none knows it" if why.hirep.value is None else f"they put it at {why.hirep.value:.2f} out of 1"
        )
        sentences.append(f"{plural(why.hirep.answers, 'agent')} answered from anonymous reports, and {said}.")
    if why.rep is None:
        return [*sentences, "No supernode answered, so what the ledger says is unknown."]
    return [
        *sentences,
        _uploads(why.rep),
        *_votes(why),
        *_verdicts(why.rep),
        _service(why.rep),
        *_role(why),
    ]


def lessons(experience: Experience, standing: Standing) -> list[str]:
    """What this peer's downloads from others have taught it about this one."""
    sentences, (for_it, against_it) = [], experience.company(standing)
    if experience.faith < DOUBTFUL:
        sentences.append(
            f"The ledger has misled you before, so your faith in it is {experience.faith:.0%}. "
            "That lowers the score of everyone whom you know only through it."
        )
    if complaints := experience.complaints(standing):
        sentences.append(
            f"So its older bad verdicts count against it too, with a weight of {complaints:.1f}."
        )
    if for_it >= NOTABLE:
        sentences.append(
            f"Members whose word has held praise it, which adds a weight of {for_it:.1f} for it."
        )
    if against_it >= NOTABLE:
        sentences.append(f"Members who have misled you praise it, which weighs {against_it:.1f} against it.")
    return sentences


def _own(why: models.Why) -> str:
    if not why.own_good + why.own_bad:
        return "You have never downloaded from it."
    return f"It has sent you {plural(why.own_good, 'good file')} and {plural(why.own_bad, 'bad one')}."


def _uploads(rep: models.Rep) -> str:
    if not rep.files_uploaded_good + rep.files_uploaded_bad:
        return "Nobody has rated a file from it yet."
    return (
        f"In the whole network, {plural(rep.files_uploaded_good, 'upload')} ({size(rep.uploaded_good)}) "
        f"got the verdict good, and {rep.files_uploaded_bad:,} ({size(rep.uploaded_bad)}) bad."
    )


def _votes(why: models.Why) -> list[str]:
    if not (votes := why.votes):
        return []
    measure = "you trust them" if why.flow else "their word has matched your own downloads"
    praise = sum(vote.verdict == "good" for vote in votes)
    return [
        f"Of {plural(len(votes), 'other member')} who tried it lately, {praise} last got a good file. "
        f"Each counts as far as {measure}."
    ]


def _verdicts(rep: models.Rep) -> list[str]:
    sentences = []
    if rep.verdicts:
        sentences.append(
            f"As a rater it has given {plural(rep.verdicts, 'verdict')}, of which {rep.suspicious:,} "
            f"went against what others had found, so its credibility is {rep.cb:.0%}."
        )
    if rep.unrated:
        sentences.append(f"It has left {plural(rep.unrated, 'download')} unrated.")
    return sentences


def _service(rep: models.Rep) -> str:
    return f"It has taken {size(rep.downloaded)}, and {rep.service:.0%} of its requests are served at once."


def _role(why: models.Why) -> list[str]:
    prospects = why.prospects
    if not prospects.allows:
        return [f"It was removed: {prospects.reason}."]
    sentences = [f"Its role is {why.role} ({prospects.reason}), so it may {'; '.join(prospects.allows)}."]
    if prospects.missing:
        sentences.append(f"To become {prospects.next_role} it lacks {prospects.missing}.")
    return sentences
