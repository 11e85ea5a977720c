"""Which file was meant: however it is typed, whoever else offers one, and whoever wrote it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.catalogue import Hit, Offer
from protocols.text import fold, ids_in, searchable
from protocols.wanted import Trust, meanings, readings, weigh
from protocols.words import Words
from tests.support import content_of

ADA, BOB, EVE = (bytes([number]) * 32 for number in (1, 2, 3))
TRUST = Trust({BOB: 0.9, ADA: 0.5, EVE: 0.1})
SONG = "Don’t Wake Me.ogg"
PATHS = [SONG, "a_b-c [live].mp3", "x.mp3", "x.mp3.txt", "Why?.txt", "Whys.txt", "c++.md", "envelope"]


def hit(provider, path, data=None, **claims):
    return Hit(provider=provider, offer=Offer(path=path, content=content_of(data or path.encode()), **claims))


def read(text, hits, trust=TRUST):
    """For each reading, the providers and paths that would do."""
    found = (each for meaning in meanings(text, hits) for each in readings(meaning, trust))
    return [[(one.hit.provider, one.path) for one in (each.best, *each.rivals)] for each in found]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((each, [SONG]) for each in ("don't", "dont", "DON`T wake", '"wake me"', "“Don't Wake Me.ogg”")),
        *((each, [SONG]) for each in ("dont_wake-me", "wake - me", "don't wake*", "wake *.ogg", "wake me?")),
        ('"me wake" ogg', []),
        ("a b – c (live)", ["a_b-c [live].mp3"]),
        ("*[live]*", ["a_b-c [live].mp3"]),
        ("*.MP3", ["a_b-c [live].mp3", "x.mp3"]),
        ("?.mp3", ["x.mp3"]),
        ("Why?.txt", ["Why?.txt"]),
        ("mus*/", ["music/"]),
        (" 'music/' ", ["music/"]),
        ("c++", ["c++.md"]),
        (".env", []),
    ],
)
def test_words_are_found_however_they_are_punctuated(typed, meant):
    hits = [hit(ADA, f"music/{path}") for path in PATHS]
    sent = [searchable(word) for word in Words(typed).plain]
    answered = [each for each in hits if all(word in searchable(each.offer.path) for word in sent)]
    assert [meaning.name for meaning in meanings(typed, answered)] == meant


def test_an_older_supernode_is_sent_words_that_it_can_find():
    assert all(word in fold(SONG) for word in Words('"don\'t_wake" *.ogg').plain)


@given(st.text(alphabet="ab/*?[]'\" .-\\"))
def test_no_text_is_an_error(typed):
    read(typed, [hit(ADA, "a/b.a"), hit(BOB, "[a]/'")])


def test_ids_are_read_as_they_are_pasted():
    assert ids_in(" “ABCDEF01”, abcdef02.\n") == ["abcdef01", "abcdef02"]
    assert ids_in("abcdef01 report") == ids_in("abcdef01.csv") == ids_in("/abcdef01") == []


@pytest.mark.parametrize(("typed", "inside"), [("x", ""), ("x/", "/track")])
def test_namesakes_are_a_question_only_if_their_provider_is_the_one_believed(typed, inside):
    two = [hit(ADA, f"s/2023/x{inside}"), hit(ADA, f"s/2024/x{inside}")]
    assert read(typed, [*two, hit(EVE, f"x{inside}")]) == [[(ADA, "s/2023/x")], [(ADA, "s/2024/x")]]
    assert read(f"2024/{typed}", two) == [[(ADA, "s/2024/x")]]
    ((best, *_),) = read(typed, [*two, hit(BOB, f"b/x{inside}")])
    assert best == (BOB, "b/x")


def test_every_namesake_can_be_named_and_equal_ones_are_no_question():
    hits = [hit(ADA, path) for path in ("s/x", "s/s/x", "s/X")]
    for each in hits:
        assert read(f"/{each.offer.path}", hits) == [[(ADA, each.offer.path)]]
    assert len(read("x", [hit(ADA, "a/x", b"1"), hit(ADA, "b/x", b"1")])) == 1
    assert read("/x", [hit(EVE, "x"), hit(BOB, "b/X")]) == [[(BOB, "b/X"), (EVE, "x")]]


def test_an_authors_newer_file_wins_on_the_word_of_whoever_passes_the_old_one_on():
    old, new = hit(BOB, "x", onward=True, author=ADA, date=5), hit(ADA, "s/x", date=6)
    forged = hit(EVE, "e/x", date=99)
    assert read("x", [old, new, forged]) == [[(ADA, "s/x")]]
    assert read("x", [old, new], Trust({ADA: 0.9, BOB: 0.5})) == [[(ADA, "s/x")]]
    for hits, trust in [
        ([old, forged], TRUST),
        ([old, hit(ADA, "s/x", date=4)], TRUST),
        ([old, new], Trust(TRUST.scores, avoided={ADA})),
        ([old, new], Trust(TRUST.scores, bad_contents={new.offer.content.id})),
        ([hit(BOB, "b/x", date=1), hit(EVE, "x", onward=True, author=ADA), new], TRUST),
    ]:
        assert read("x", hits, trust)[0][0][0] == BOB


def test_a_folder_comes_from_its_author_but_not_from_one_who_only_says_so():
    passed_on, forged = hit(BOB, "x/a", onward=True, author=ADA), hit(EVE, "e/x/a", date=99)
    assert read("x/", [passed_on, forged, hit(ADA, "s/x/a")])[0][0] == (ADA, "s/x")
    assert read("x/", [passed_on, forged])[0][0] == (BOB, "x")


@pytest.mark.parametrize(
    ("typed", "close", "further", "named"),
    [
        ("moon river", "moon river", "moon river.mp3", "moon river.mp3"),
        ("album", "album", "album/1.mp3", "album/"),
        ("moon river", "moon river.exe", "01 moon river.mp3", None),
    ],
)
def test_rival_readings_are_weighed_by_trust(typed, close, further, named):
    hits = [hit(EVE, f"e/{close}"), hit(ADA, f"a/{further}")]

    def meant(eve, ada, text=typed, **doubts):
        trust = Trust({EVE: eve, ADA: ada}, stranger=0.75, **doubts)
        return [each.name for each in weigh(text, meanings(text, hits), hits, trust)]

    assert meant(0.3, 0.75) == meant(0.2, 0.6) == [named or further]
    assert meant(0.95, 0.75, avoided={EVE}) == [named or further]
    assert meant(0.95, 0.75, condemned={hits[0].offer.content.id}) == [named or further]
    assert meant(0.75, 0.95) == ([close, named] if named else [close])
    assert meant(0.75, 0.75) == meant(0.93, 0.95) == meant(0.3, 0.31) == [close]
    assert meant(0.3, 0.95, avoided={ADA, EVE}) == meant(0.3, 0.95, f"/e/{close}") == [close]


def test_a_condemned_content_is_passed_over_only_for_one_that_would_do():
    junk, other = hit(BOB, "b/x"), hit(ADA, "a/x")
    condemned = {junk.offer.content.id}
    assert read("x", [junk, other], Trust(TRUST.scores, condemned=condemned)) == [[(ADA, "a/x")]]
    assert read("x", [junk, other], Trust(TRUST.scores, {ADA}, condemned=condemned))[0][0] == (BOB, "b/x")
    assert len(read("x", [junk, hit(BOB, "c/x")], Trust(TRUST.scores, condemned=condemned))) == 2
