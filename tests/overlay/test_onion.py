import asyncio
import time

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from overlay.errors import Malformed
from overlay.onion import layers
from overlay.onion import relay as relays
from overlay.onion.layers import Hop, Packet
from overlay.onion.relay import Relay
from overlay.onion.wire import HEADER_BYTES, MAX_MAIL_BYTES, MAX_RELAYS, PACKET_BYTES, ConfirmKey, Pass
from overlay.tasks import Tasks
from tests.support import refused

KEYS = {bytes([n]) * 32: X25519PrivateKey.generate() for n in range(1, 10)}
HOPS = [Hop(node, key.public_key().public_bytes_raw()) for node, key in KEYS.items()]


def journey(count, mail):
    """Through a sender's own relay and an onion of `count` relays: each packet, and the mail at the end."""
    first, *path = HOPS[: count + 2]
    theirs = layers.build(path, 0)
    ours = layers.prefixed(first, theirs._replace(layers=()), 0)
    packet = Packet(ours.data, *layers.rewound(ours.layers, *layers.enclose(path[-1].key, theirs.seed, mail)))
    at, seen = ours.entry, []
    while at != layers.HERE:
        seen.append((at, b"".join(packet)))
        opened = layers.open_header(KEYS[at], packet.header)
        at, packet = opened.instruction.next, opened.peel(packet)
    return seen, layers.disclose(KEYS[path[-1].id], theirs.seed, *layers.rewound(theirs.layers, *packet[1:]))


@pytest.mark.parametrize("count", range(2, MAX_RELAYS + 1))
def test_packets_have_one_size_and_share_no_bytes_from_hop_to_hop(count):
    seen, mail = journey(count, b"m" * MAX_MAIL_BYTES)
    assert mail == b"m" * MAX_MAIL_BYTES
    assert [at for at, _ in seen] == [hop.id for hop in HOPS[: count + 2]]
    assert {len(data) for _, data in seen} == {PACKET_BYTES}
    runs = [data[start : start + 8] for _, data in seen for start in range(PACKET_BYTES - 8)]
    assert len(set(runs)) == len(runs)


@given(st.integers(0, HEADER_BYTES - 1), st.integers(1, 255))
def test_a_change_anywhere_in_the_header_is_caught_at_once(position, change):
    header = bytearray(layers.build(HOPS[:3], 0).data)
    header[position] ^= change
    with pytest.raises(Malformed, match="cannot be read"):
        layers.open_header(KEYS[HOPS[0].id], bytes(header))


def test_a_key_of_small_order_is_an_error_of_ours():
    with pytest.raises(Malformed):
        layers.build([Hop(bytes(32), bytes(32))], 0)


class Neighbours:
    """Stands in for both the list of who is online and the links. Only the second hop is a member."""

    def __init__(self):
        self.calls = []
        self.open = asyncio.Event()

    def endpoint(self, member):
        return member if member == HOPS[1].id else None

    async def refresh(self):
        return True

    async def call(self, endpoint, request, deadline):
        self.calls.append(endpoint)
        await self.open.wait()


def packet(path, expires=None, nonce=0):
    header = layers.build(path, int(expires or time.time()))
    return Pass(packet=header.data + nonce.to_bytes(16) + bytes(PACKET_BYTES - HEADER_BYTES - 16))


async def test_a_relay_drops_and_counts_what_is_wrong_and_calls_only_members():
    neighbours, me = Neighbours(), HOPS[0]
    neighbours.open.set()
    async with Tasks() as tasks:
        relay = Relay(me.id, KEYS[me.id], neighbours, neighbours, tasks, True, lambda: True)
        good = packet(HOPS[:2])
        for request in (
            Pass(packet=good.packet[:-1]),
            Pass(packet=bytes([good.packet[0] ^ 1]) + good.packet[1:]),
            packet([me, me, HOPS[1]]),
            packet([me, HOPS[2]]),
            packet(HOPS[:2], expires=time.time() - 3600),
            packet(HOPS[:2], expires=time.time() + 86_400),
            good,
            good,
        ):
            await relay.receive(b"sender", request)
        while sum(relay.dropped.values()) + relay.forwarded < 8:
            await asyncio.sleep(0)
    assert relay.dropped == {"unreadable": 2, "loop": 1, "no-such-member": 1, "outdated": 2, "replayed": 1}
    assert neighbours.calls == [HOPS[1].id]


async def test_a_relays_load_is_bounded(monkeypatch):
    monkeypatch.setattr(relays, "MAX_IN_FLIGHT", 3)
    neighbours, me = Neighbours(), HOPS[0]
    async with Tasks() as tasks:
        relay = Relay(me.id, KEYS[me.id], neighbours, neighbours, tasks, True, lambda: True)
        for _ in range(10):
            await relay.receive(b"sender", packet(HOPS[:2]))
            await asyncio.sleep(0)
    assert (len(neighbours.calls), relay.dropped) == (3, {"overload": 7})


async def test_a_key_is_confirmed_only_to_the_one_who_sealed_the_nonce_and_only_by_a_willing_relay():
    me, request = HOPS[0], ConfirmKey(sealed=layers.seal(HOPS[0].key, "onion-confirm", b"n" * 16, b"asker"))
    relay = Relay(me.id, KEYS[me.id], None, None, None, True, lambda: True)
    assert (await relay.confirm(b"asker", request)).nonce == b"n" * 16
    with pytest.raises(Malformed):
        await relay.confirm(b"another", request)
    with refused("no-relay"):
        await Relay(me.id, KEYS[me.id], None, None, None, False, lambda: True).confirm(b"asker", request)


async def test_a_header_is_opened_once_and_its_packets_are_still_checked_each_time(monkeypatch):
    neighbours, me, opened, unseal = Neighbours(), HOPS[0], [], layers.unseal
    monkeypatch.setattr(layers, "unseal", lambda *given: opened.append(given) or unseal(*given))
    neighbours.open.set()
    first = Packet.parse(packet(HOPS[:2]).packet)
    second, third = (first._replace(nonce=bytes([n]) * 16) for n in (1, 2))
    async with Tasks() as tasks:
        relay = Relay(me.id, KEYS[me.id], neighbours, neighbours, tasks, True, lambda: True)
        for each in (first, second, second):
            await relay.receive(b"sender", Pass(packet=b"".join(each)))
        await tasks.finish()
        monkeypatch.setattr(relays, "MAX_SKEW_S", -3600)
        await relay.receive(b"sender", Pass(packet=b"".join(third)))
        await tasks.finish()
    assert (len(opened), relay.forwarded, relay.dropped) == (1, 2, {"replayed": 1, "outdated": 1})
