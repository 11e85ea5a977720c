from kith.extend import Attacker, Policy


class Traitor(Attacker):
    def corrupts(self, situation):
        return situation.standing.rep.number.uploaded_good >= 2000


class Broken(Attacker):
    def accepts(self, situation):
        return 1 / 0


class Vague(Attacker):
    def reports(self, situation, good):
        return "bad"


class Deaf(Attacker):
    def relays(self, situation):
        return False


class Grudge(Policy):
    cheats = frozenset()

    def learn(self, provider, good):
        if not good:
            self.cheats |= {provider}

    def avoids(self, provider):
        return provider in self.cheats

    def score(self, standing):
        return 0
