"""The built-in attackers, by the names that `misbehave` takes."""

from typing import ClassVar

from nodes.testbed import attackers
from nodes.testbed.attackers import SHARES, UNFAIRLY_LOW, Liar, Manner
from nodes.testbed.decisions import Attacker, Situation
from protocols.sort.metrics import Claim

CYCLE_S = 0.06  # so an oscillatory attacker is good for a minute and bad for six seconds


class _Sometimes(Attacker):
    """Its degree is the share of occasions on which it cheats."""

    degrees = (0, 1)

    def _cheats(self, situation: Situation) -> bool:
        return situation.chance.random() < self.degree


class Corrupt(_Sometimes):
    """Offers real files, and sends other bytes."""

    def corrupts(self, situation: Situation) -> bool:
        return self._cheats(situation)


class Lie(_Sometimes):
    """Calls good files bad, and bad files good."""

    def reports(self, situation: Situation, good: bool) -> bool | None:
        assert situation.subject
        return Liar(self.degree, situation.ring).reports(situation.subject, good, situation.chance)


class Collude(Attacker):
    """Sends bad files to outsiders and condemns theirs, and praises the others of its ring."""

    in_ring = True

    def corrupts(self, situation: Situation) -> bool:
        return situation.asker not in situation.ring

    def reports(self, situation: Situation, good: bool) -> bool | None:
        return situation.subject in situation.ring


class Collaborate(Attacker):
    """Puts the node in the ring, which its other misbehaviours then spare and praise."""

    in_ring = True


class Silent(_Sometimes):
    """Gives no verdict."""

    def reports(self, situation: Situation, good: bool) -> bool | None:
        return None if self._cheats(situation) else good


class Slander(_Sometimes):
    """Sends good files, and recommends everyone unfairly low."""

    def recommends(self, situation: Situation, fair: Claim) -> Claim:
        return UNFAIRLY_LOW if self._cheats(situation) else fair


class _SortAttack(Attacker):
    """Can and Bhargava's. Its degree is the share of peers, of occasions or of the time."""

    manner: ClassVar[Manner]
    degrees = (0, 1)

    def _model(self, situation: Situation) -> attackers.Offender:
        return attackers.Offender(self.manner, situation.secret, situation.ring, self.degree)

    def corrupts(self, situation: Situation) -> bool:
        assert situation.asker
        cycle = situation.time / CYCLE_S
        return self._model(situation).sends_a_bad_file(situation.asker, cycle, situation.chance)

    def recommends(self, situation: Situation, fair: Claim) -> Claim:
        assert situation.asker and situation.subject
        model, cycle = self._model(situation), situation.time / CYCLE_S
        return model.recommends(situation.asker, situation.subject, fair, cycle, situation.chance)


def _in_the_manner(name: Manner) -> type[Attacker]:
    class SortAttack(_SortAttack):
        manner, degree = name, SHARES[name]

    return SortAttack


class FreeRide(_Sometimes):
    """Takes, and declines to give."""

    def accepts(self, situation: Situation) -> bool:
        return not self._cheats(situation)


class UploadOnce(Attacker):
    """Gives one file, to look good, and then rides free."""

    _has_given = False

    def accepts(self, situation: Situation) -> bool:
        first, self._has_given = not self._has_given, True
        return first


class PoorAgent(_Sometimes):
    """As an agent, answers the opposite of what it has been told."""

    def answers(self, situation: Situation, fair: float) -> float:
        return 1 - fair if self._cheats(situation) else fair


class Shill(Attacker):
    """Recommends the poor agents above all others."""

    def lists_agent(self, situation: Situation, fair: float) -> float:
        return float(situation.subject in situation.ring)


class Drop(_Sometimes):
    """Agrees to relay, and loses the packets."""

    def relays(self, situation: Situation) -> bool:
        return not self._cheats(situation)


class Whitewash(Attacker):
    """Its degree is the seconds for which it keeps an identity."""

    degrees, degree = (0.01, 10**9), 60

    def renews(self, situation: Situation) -> bool:
        return situation.age >= self.degree


class Stall(Attacker):
    """Accepts every ticket, and puts off every chunk."""

    activity = "stall"


class Junk(Attacker):
    """Offers noise, under an honest id, with the name of each file that the others offer."""

    activity = "junk"


class Stuff(Attacker):
    """Praises itself and condemns the rest, to each agent, under as many fresh pseudonyms as its degree."""

    activity, degrees, degree = "stuff", (0, 10**6), 50


CHEATS: dict[str, type[Attacker]] = {
    "corrupt": Corrupt,
    "junk": Junk,
    "lie": Lie,
    "collude": Collude,
    "silent": Silent,
    "slander": Slander,
    "free-ride": FreeRide,
    "upload-once": UploadOnce,
    "stall": Stall,
    **{manner: _in_the_manner(manner) for manner in attackers.MANNERS},
    "poor-agent": PoorAgent,
    "shill": Shill,
    "drop": Drop,
    "stuff": Stuff,
    "collaborate": Collaborate,
    "whitewash": Whitewash,
}
