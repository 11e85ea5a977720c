from importlib.metadata import EntryPoint

import pytest

from kith.extend import UNFAIRLY_HIGH
from nodes.base.units import parse_size
from nodes.testbed.cheating import Cheat
from nodes.testbed.misbehaviour import Misbehaviour
from overlay.errors import LocalError

OWN = "tests.nodes.testbed.own_attackers"
A, B = b"a" * 32, b"b" * 32


@pytest.mark.parametrize(
    ("name", "decision", "honest", "about"),
    [
        ("corrupt", "corrupts", False, {"asker": A}),
        ("hypocritical", "corrupts", False, {"asker": A}),
        ("lie", "reports", True, {"subject": A}),
        ("silent", "reports", True, {"subject": A}),
        ("slander", "recommends", UNFAIRLY_HIGH, {"asker": A, "subject": B}),
        ("free-ride", "accepts", True, {"asker": A}),
        ("poor-agent", "answers", 1.0, {"subject": A}),
        ("drop", "relays", True, {}),
    ],
)
def test_a_degree_is_the_share_of_occasions(name, decision, honest, about):
    def cheated(degree):
        cheat = Misbehaviour([f"{name}:{degree}"])
        return sum(cheat.decide(decision, honest, occasion=n, **about) != honest for n in range(400))

    assert (cheated(0), cheated(1)) == (0, 400)
    assert 65 < cheated(0.25) < 135


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("lie:1.5", "from 0 to 1"),
        ("lie:-1", "from 0 to 1"),
        ("lie:1.2.3", "from 0 to 1"),
        ("lie:nan", "only a number can follow lie"),
        ("whitewash:0", "cannot be 0"),
        ("junk:0.5", "junk takes no degree"),
        (f"{OWN}:Traitor:2", "takes no degree"),
        (f"{OWN}:Grudge", "a subclass of kith.extend.Attacker"),
        ("absent:Class", "install absent"),
    ],
)
def test_a_mistaken_word_is_refused(word, cause):
    with pytest.raises(LocalError, match=cause):
        Misbehaviour([word])


def test_an_entry_point_names_an_attacker(monkeypatch):
    installed = [EntryPoint("deaf", f"{OWN}:Deaf", "kith.attackers")]
    monkeypatch.setattr("nodes.testbed.misbehaviour.entry_points", lambda group: installed)
    assert Misbehaviour(["deaf"]).decide("relays", True) is False


async def test_a_daemon_decides_once_for_each_upload_and_tells_of_an_attackers_failure(tmp_path):
    cheat = Cheat("x", ["corrupt:0.5", f"{OWN}:Broken"], tmp_path, tmp_path / "ring")
    uploads = [{cheat.send(A, bytes([ticket]), b"abc") for _ in range(5)} for ticket in range(60)]
    assert all(len(chunks) == 1 for chunks in uploads) and len(set().union(*uploads)) == 2
    await cheat.advance(1, 0)
    assert cheat.accepts(A)
    with pytest.raises(LocalError, match=r"ZeroDivisionError.*own_attackers.py, line"):
        await cheat.advance(1, 1)


def test_bits_are_not_read_as_bytes():
    assert [parse_size(each) for each in ("5MB", "5mb", "5M", "5 MiB")] == [5 * 10**6] * 3 + [5 * 2**20]
    for text in ("5Mb", "5 Mbit", "5mbps", "5Mib", "1.5Gb"):
        with pytest.raises(ValueError, match="that is bits"):
            parse_size(text)
