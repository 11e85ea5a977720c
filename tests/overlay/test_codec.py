import tracemalloc
from contextlib import suppress

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlay.codec import Count, Fraction, Model
from overlay.errors import Forged, Malformed
from overlay.identity import Identity, verify
from overlay.signed import Record, Signed


class Sample(Model):
    count: Count = 0
    share: Fraction = 0.0


class Promise(Record, purpose="test-promise"):
    text: str


class Threat(Record, purpose="test-threat"):
    text: str


def test_unknown_fields_are_ignored():
    assert Sample.unpack(msgpack.packb({"count": 3, "newer": [1, {"a": 2}]})) == Sample(count=3)


@pytest.mark.parametrize(
    "data",
    [
        msgpack.packb({"count": -1}),
        msgpack.packb({"count": 2**64 - 1}),
        msgpack.packb({"count": "3"}),
        msgpack.packb({"count": True}),
        msgpack.packb({"share": float("nan")}),
        msgpack.packb({"other": msgpack.Timestamp(1)}),
        msgpack.packb({1: 2}),
        msgpack.packb({}) + b"\0",
        b"\x81\xa1x" + b"\x91" * 500 + b"\0",
        b"\x81\xa1\xff\0",
        b"",
    ],
)
def test_bad_values_are_malformed(data):
    with pytest.raises(Malformed):
        Sample.unpack(data)


@pytest.mark.parametrize("header", [b"\xdc\xff\xff", b"\xdc\x04\x00"])
def test_nested_array_headers_take_little_memory(header):
    tracemalloc.start()
    with pytest.raises(Malformed):
        Sample.unpack(header * 22_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10 * 2**20


@given(st.binary(max_size=64))
def test_any_bytes_give_a_value_or_malformed(data):
    with suppress(Malformed):
        assert isinstance(Sample.unpack(data), Sample)


def test_a_record_opens_only_as_signed():
    signed = Signed.unpack(Promise(text="hi").signed_by(Identity.generate()).pack())
    assert signed.open(Promise).text == "hi"
    with pytest.raises(Forged):
        signed.open(Threat)
    with pytest.raises(Forged):
        signed.model_copy(update={"body": Promise(text="ho").pack()}).open(Promise)
    with pytest.raises(Forged):
        signed.model_copy(update={"key": Identity.generate().key}).open(Promise)


@pytest.mark.parametrize(
    "key",
    [
        "01" + "00" * 31,
        "00" * 32,
        "00" * 31 + "80",
        "ec" + "ff" * 30 + "7f",
        "ee" + "ff" * 30 + "7f",
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
        "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
    ],
)
def test_small_order_keys_are_no_identity(key):
    with pytest.raises(Forged):
        verify(bytes.fromhex(key), "anything", b"at all", b"\1" + bytes(63))


def test_a_padded_record_is_malformed():
    with pytest.raises(Malformed, match="at most"):
        Promise(text="x" * 3000).signed_by(Identity.generate()).open(Promise)
