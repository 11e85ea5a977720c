from nodes.peer.sharing.scan import Seen, Stamp
from nodes.peer.sharing.settling import CHANGING, QUIET_S, Settling


def test_a_slow_copy_is_hashed_once_it_has_ended(tmp_path):
    path, settling = tmp_path / "copy", Settling()
    for now in range(0, 16, 2):
        with open(path, "ab") as file:
            file.write(bytes(50_000))
        seen = Seen("copy", str(path), *Stamp.of(path.stat()), 1, False)
        assert settling.why_not_yet(seen, now, 0, is_open=False, asked=now > 0) == CHANGING
        assert settling.due(now + 1.9, set) == []
    assert settling.due(now + QUIET_S, set) == [str(path)]
    assert settling.why_not_yet(seen, now + QUIET_S, QUIET_S, is_open=False, asked=False) is None


def test_a_large_file_that_keeps_changing_is_seldom_hashed():
    settling, hashed = Settling(), 0
    for now in range(0, 1000, 5):
        seen = Seen("disk", "/disk", 2**30, now, now, 1, False)
        settling.why_not_yet(seen, now, 0, is_open=False, asked=False)
        hashed += settling.why_not_yet(seen, now + 4, 4, is_open=False, asked=False) is None
    assert 1 < hashed <= 10
