"""A hostile member, who is also an admin and a supernode, sends well-signed nonsense of every kind."""

import asyncio
import time
import types
import typing
from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random

import msgpack
from pydantic import ValidationError

from nodes.base.home import Home
from overlay.codec import MAX_COUNT, Model
from overlay.contact import Contact
from overlay.envelope import Message
from overlay.errors import Refused
from overlay.messages import KINDS
from overlay.signed import Signed
from protocols import membership, tickets
from protocols.ledger.entries import Enactment, Entry, RoleChange
from protocols.ledger.settlements import Settlement
from protocols.membership import LEVEL
from protocols.standing import RepCertificate
from tests.chaos import rows
from tests.support import MIB, content_of, endpoint_of, noise, sees, voice_of

RECORDS = {
    "contact": Contact,
    "certificate": RepCertificate,
    "acts": Entry,
    "decree": membership.Decree,
    "invitation": membership.Invitation,
    "application": membership.Application,
    "proof": membership.Proof,
    "ticket": tickets.Ticket,
    "countersignature": tickets.Countersignature,
    "receipt": tickets.Receipt,
    "other_receipts": tickets.Receipt,
    "verdict": tickets.Verdict,
}
PLAIN = {
    bool: [False, True],
    int: [0, 1, 2, 1000, 2**40, MAX_COUNT],
    float: [0.0, 0.5, 1.0, 1e308, -1.0],
    str: [
        "",
        "a",
        "abcdef01",
        "a/b",
        "東\u0301",
        "%\0",
        "x" * 255,
        "set",
        "role",
        "decree",
        "apply",
        "elect",
        "wait",
    ],
}
ODD = [None, -1, 2**64 - 1, float("nan"), b"", "", [], {}, [[]] * 1024, "x" * 5000, {"a": {"b": []}}]

type_hints = cache(typing.get_type_hints)


class Forger:
    """Builds values from things that really exist, so that they get past the first checks."""

    def __init__(self, key, chance, known, digests):
        self.key, self.chance, self.known, self.digests = key, chance, known, digests

    def value(self, annotation, name=""):
        chance, inner, origin = self.chance, typing.get_args(annotation), typing.get_origin(annotation)
        if origin is typing.Annotated:
            return self.value(inner[0], name)
        if origin in (typing.Union, types.UnionType):
            return self.value(chance.choice(inner), name)
        if origin is typing.Literal:
            return chance.choice(inner)
        if origin is tuple:
            return [self.value(inner[0], name) for _ in range(chance.choice([0, 1, 1, 3]))]
        if origin is dict:
            return {self.value(inner[0]): self.value(inner[1])}
        if (fitting := self.known.get((name, annotation))) and chance.random() < 0.9:
            return chance.choice(fitting)
        if annotation is Signed:
            body = self.packed(RECORDS[name])
            signed = Signed(key=self.key.key, body=body, signature=self.key.sign(RECORDS[name].purpose, body))
            self.known["ticket", bytes] = [*self.known["ticket", bytes][:2], signed.digest]
            return signed.model_dump()
        if annotation is bytes and name == "payload":
            return self.packed(chance.choice([Enactment, RoleChange, Settlement, membership.Admission]))
        if annotation is bytes:
            return (
                chance.randbytes(16)
                if name in ("nonce", "process", "session")
                else chance.choice(self.digests)
            )
        if isinstance(annotation, type) and issubclass(annotation, Model):
            hints = type_hints(annotation)
            fields = annotation.model_fields.items()
            return {
                key: self.value(hints[key], key)
                for key, field in fields
                if field.is_required() or chance.random() < 0.5
            }
        return chance.choice(PLAIN.get(annotation, [None]))

    def packed(self, model):
        for _ in range(20):
            with suppress(ValidationError):
                model.model_validate(fields := self.value(model), strict=False)
                break
        if fields and self.chance.random() < 0.15:
            fields[self.chance.choice(list(fields))] = self.chance.choice(ODD)
        return msgpack.packb(fields)


async def test_every_kind_gives_success_or_a_typed_refusal(cluster):
    net = await cluster(supernodes=2)
    victim, hostile = net.supernodes
    await hostile.stop()
    await victim.publish({"file": (data := noise(2 * MIB))})
    key, network, target = (
        Home(hostile.home).identity(),
        Home(victim.home).membership().network,
        await endpoint_of(victim),
    )
    acts = [digest for (digest,) in rows(victim, "SELECT digest FROM acts")]
    outcomes, content = Counter(), content_of(data)
    async with voice_of(hostile) as links, voice_of(victim) as as_admin:
        granted = await links.call(target, tickets.AskTicket(provider=target.id, content=content))
        opened = await links.call(target, tickets.OpenTransfer(ticket=granted.ticket))
        known = {
            ("network", bytes): [network],
            ("provider", bytes): [target.id, key.id],
            ("downloader", bytes): [key.id],
            ("subject", bytes): [key.id, key.id, bytes(32)],
            ("grant", bytes): acts,
            ("follows", bytes): acts,
            ("issued", int): [int(time.time())],
            ("speaks", int): [LEVEL],
            ("host", str): ["127.0.0.1"],
            ("port", int): [target.addresses[0].port],
            ("ticket", bytes): [granted.ticket.digest] * 2,
            ("content", type(content)): [content.model_dump()],
            ("file", type(content)): [None, None, content.model_dump()],
            ("agreement", tickets.Agreement): [
                {"ticket": granted.ticket.model_dump(), **opened.model_dump()}
            ],
        }
        for kind in sorted(
            (each for each in KINDS if not each.startswith("test.")),
            key=lambda each: (each in ("transfer.close", "member.order"), each),
        ):
            is_admins = KINDS[kind].needs == "admin"
            signer = Home(victim.home).identity() if is_admins else key
            forger = Forger(signer, Random(kind), known, [*acts, key.id, content.id, bytes(32)])
            for _ in range(6):
                messages = [(Message(kind=kind, body=forger.packed(KINDS[kind])),) for _ in range(20)]
                sending = (as_admin if is_admins else links)._exchange
                for result in await asyncio.gather(
                    *(sending(target, each, MIB) for each in messages), return_exceptions=True
                ):
                    assert isinstance(result, (tuple, Refused)), (kind, result)
                    refusal = result if isinstance(result, Refused) else result[0][0].refusal
                    outcomes[kind, refusal.reason if refusal else "success"] += 1
    assert [kind for kind, reason in outcomes if reason == "internal"] == []
    assert {"ticket.settle", "transfer.chunk", "session.heartbeat", "member.order"} <= {
        kind for kind, reason in outcomes if reason == "success"
    }
    await victim.restart()
    await net.until(lambda: sees(victim, "shared/file", "file"))
