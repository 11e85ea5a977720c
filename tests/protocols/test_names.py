"""Text that people type: searches, names of files and invites."""

import textwrap
import unicodedata

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlay.contact import Address, Endpoint
from overlay.errors import LocalError
from overlay.identity import Identity
from protocols.catalogue import Hit, Offer, UpdateOffers
from protocols.content import EMPTY
from protocols.invite import Invite
from protocols.membership import Invitation
from protocols.text import fold
from protocols.wanted import meanings

INVITE = Invite(
    invitation=Invitation(
        network=bytes(32), role="publisher", supernode=False, uses=1, expires=1, secret_key=bytes(32)
    ).signed_by(Identity(bytes(32))),
    secret=bytes(32),
    supernodes=(Endpoint(id=bytes(32), addresses=(Address.parse("127.0.0.1:1"),), fingerprint=bytes(32)),),
)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("cafe", "Café.txt"),
        ("CAFÉ", "cafe\u0301.txt"),
        ("東京", "東京タワー.jpg"),
        ("ﾀﾜｰ", "東京タワー.jpg"),
        ("strasse", "Straße"),
        ("lodz", "Łódź"),
        ("istanbul", "İSTANBUL"),
        ("οδος", "ΟΔΌΣ"),
        ("file", "ﬁle"),
        ("한국", unicodedata.normalize("NFD", "한국어")),
    ],
)
def test_folding_finds(typed, name):
    assert fold(typed) in fold(name)


def test_folding_keeps_marks_that_spell_other_words():
    assert fold("ガス") != fold("カス")


@given(st.text())
def test_every_unicode_form_folds_alike(text):
    assert len({fold(unicodedata.normalize(form, text)) for form in ("NFC", "NFD", "NFKC", "NFKD")}) == 1


def test_a_bad_offer_is_dropped_and_the_others_stay():
    bad = [(path, 1) for path in ("../x", "..\\x", "/x", "a\0b", "a//b", "a/./b", "", "x" * 2000)]
    offers = [*bad, ("negative", -1), ("vast", 2**64 - 1), ("not empty", 0), ("fine/file", 1)]
    add = [{"path": path, "content": {"id": bytes(32), "size": size}} for path, size in offers]
    update = UpdateOffers.unpack(msgpack.packb({"session": bytes(16), "add": add}))
    assert [offer.path for offer in update.add] == ["fine/file"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("report.pdf", ["report.pdf"]),
        ("REPORT", ["report.pdf"]),
        ("old", ["report-old.pdf"]),
        ("repo", ["report.pdf", "report-old.pdf"]),
        ("photos", ["photos/"]),
        ("docs/photos", ["photos/"]),
        ("phot", ["photos/"]),
        ("notes", ["notes"]),
        ("notes/", ["notes/"]),
        ("photos cat", ["cat.jpg"]),
        ("nothing", []),
    ],
)
def test_what_words_mean(typed, meant):
    paths = ["report.pdf", "report-old.pdf", "photos/cat.jpg", "photos/dog.jpg", "notes/notes"]
    hits = [Hit(provider=bytes(32), offer=Offer(path=f"docs/{path}", content=EMPTY)) for path in paths]
    assert [meaning.name for meaning in meanings(typed, hits)] == meant


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: f"  {text} \r\n",
        lambda text: "\r\n".join(textwrap.wrap(text, 60)),
        lambda text: "> " + "\n> ".join(textwrap.wrap(text, 60)),
        lambda text: f"\ufeff“{text.upper()}”\u00a0",
        lambda text: f"kith join {text} --name ada",
        lambda text: f"Hi! It starts with kith1. Run `kith join {text}`, and tell me.\nBye",
        lambda text: "Here it is:\n" + "\n".join(textwrap.wrap(text, 60)) + "\nsee you",
    ],
)
def test_an_invite_survives_being_passed_on(saved):
    assert Invite.parse(saved(INVITE.text())) == INVITE


def test_two_invites_in_one_text_are_not_guessed_between():
    other = INVITE.model_copy(update={"secret": b"1" * 32})
    with pytest.raises(LocalError, match="more than one"):
        Invite.parse(f"Ada: {INVITE.text()} Bob: {other.text()}")


@given(st.integers(5, len(INVITE.text()) - 2), st.sampled_from(["", "a", "7", "0", "é", "aa"]))
def test_any_slip_in_an_invite_is_noticed(position, typed):
    text = INVITE.text()
    if typed != text[position]:
        with pytest.raises(LocalError, match="mistyped"):
            Invite.parse(text[:position] + typed + text[position + 1 :])
