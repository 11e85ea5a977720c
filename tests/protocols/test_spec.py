"""The code, the manual and the bytes agree."""

import json

import pytest

from overlay.identity import Identity
from overlay.messages import KINDS
from overlay.signed import Signed
from protocols.membership import network_id
from protocols.tickets import Countersignature
from tests.pin_vectors import VECTORS, wire_models
from tests.support import MIB, ROOT, content_of

PINNED = json.loads(VECTORS.read_text())


def test_everything_on_the_wire_is_pinned():
    assert PINNED.keys() == wire_models().keys()


@pytest.mark.parametrize("name", PINNED)
def test_pinned_bytes_are_read_and_written_alike(name):
    model, data = wire_models()[name], bytes.fromhex(PINNED[name]["hex"])
    assert model.unpack(data).pack() == data
    assert getattr(model, "kind", getattr(model, "purpose", None)) == PINNED[name]["label"]


def test_the_manual_lists_every_kind_with_who_may_send_it():
    manual = (ROOT / "docs" / "protocol.md").read_text()
    rows = [
        f"| `{kind}` | {request.needs} |" for kind, request in KINDS.items() if not kind.startswith("test.")
    ]
    assert [row for row in rows if row not in manual] == []


def test_ids_and_signatures_keep_their_values():
    identity = Identity(bytes(32))
    signed = Countersignature(ticket=bytes(32)).signed_by(identity)
    assert Signed.unpack(signed.pack()).open(Countersignature).ticket == bytes(32)
    values = (
        identity.id,
        network_id(identity.id),
        content_of(bytes(MIB + 1)).id,
        signed.signature,
        signed.digest,
    )
    assert [value.hex()[:16] for value in values] == [
        "139e3940e64b5491",
        "7a9e37aeff9a6f36",
        "fc334c3d97ff6b01",
        "bb8031a3a7b6ab82",
        "7acd7abb4b3d2130",
    ]
