"""Whatever is done to valid bytes, a parser gives a value or its own error."""

import json
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.base.settings import load_settings
from nodes.testbed.plan import read_plan
from overlay.errors import LocalError, Malformed
from overlay.onion import layers
from protocols.content import CHUNK_BYTES, Content, chunk_hash
from protocols.invite import Invite
from tests.pin_vectors import VECTORS, wire_models
from tests.protocols.test_names import INVITE

PINNED = {name: bytes.fromhex(each["hex"]) for name, each in json.loads(VECTORS.read_text()).items()}
CONFIG = b'listen = "[::1]:1"\nshare = ["~/a"]\ncheck = "sh -c x"\nupload_limit = "5MB"\nagent = true\n'
PLAN = b'rate = 2\nsettings = {policy = "mda"}\nnetwork = {wait = 2}\n[nodes.a]\nmisbehave = ["naive:0.5"]\n'

edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 4),
        st.binary(max_size=4) | st.sampled_from([b"[", b'"', b"=", b"~x", b"\\u0000"]),
    ),
    min_size=1,
    max_size=4,
)


def edited(data, changes):
    for where, cut, put in changes:
        at = int(where * len(data))
        data = data[:at] + put + data[at + cut :]
    return data


@settings(max_examples=50)
@given(edits)
def test_every_structure_on_the_wire(changes):
    for name, model in wire_models().items():
        with suppress(Malformed):
            value = model.unpack(edited(PINNED[name], changes))
            assert model.unpack(value.pack()) == value


@given(edits)
def test_an_invite(changes):
    with suppress(LocalError):
        assert Invite.parse(edited(INVITE.text().encode(), changes).decode(errors="replace")) == INVITE


@given(edits)
def test_an_onion_packet(changes):
    key = X25519PrivateKey.generate()
    header = layers.build([hop := layers.Hop(b"a" * 32, key.public_key().public_bytes_raw())], 0)
    packet = header.data + b"".join(layers.rewound(header.layers, *layers.enclose(hop.key, b"", b"mail")))
    with suppress(Malformed):
        parsed = layers.Packet.parse(edited(packet, changes))
        peeled = layers.open_header(key, parsed.header).peel(parsed)
        assert layers.disclose(key, b"", *peeled[1:]) == b"mail"


@given(edits)
def test_a_list_of_hashes(changes):
    hashes = chunk_hash(b"1") + chunk_hash(b"2")
    assert Content.of(2 * CHUNK_BYTES, hashes).has_hashes(edited(hashes, changes)) == (
        edited(hashes, changes) == hashes
    )


@settings(max_examples=300)
@given(edits)
def test_settings_and_testbed_files(tmp_path_factory, changes):
    folder = tmp_path_factory.getbasetemp()
    for sample, read in (
        (CONFIG, lambda: load_settings(folder, {})),
        (PLAN, lambda: read_plan(folder / "config.toml")),
    ):
        (folder / "config.toml").write_bytes(edited(sample, changes))
        try:
            assert read()
        except LocalError as error:
            assert "config.toml" in str(error)
