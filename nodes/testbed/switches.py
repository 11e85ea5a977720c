"""Control calls that only a testbed's nodes answer: spoil links or the clock, or change behaviour."""

import time

from kith import calls, models
from nodes.agent.agent import Agent
from nodes.peer.parts import Peer
from nodes.testbed.rogues import Rogue

_real_time = time.time


class Switches:
    def __init__(self, conduct: Rogue) -> None:
        self._conduct = conduct
        self._roles: tuple[Peer, Agent | None] | None = None

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        self._roles = peer, agent
        self._conduct.begin(peer, agent)

    async def switch(self, call: calls.Switch) -> models.Switches:
        conduct = self._conduct
        if call.misbehave is not None:
            conduct.take_up(call.misbehave)
            if self._roles:
                conduct.begin(*self._roles)
        if call.online is not None:
            conduct.online = call.online
        if call.cut_off_from is not None:
            conduct.cut_off_from = {bytes.fromhex(each) for each in call.cut_off_from}
        if call.loss is not None:
            conduct.loss = call.loss
        if call.delay is not None:
            conduct.delay = call.delay
        if (offset := call.clock) is not None:
            time.time = lambda: _real_time() + offset
        return models.Switches(misbehave=list(conduct.misbehaviours), online=conduct.online)
