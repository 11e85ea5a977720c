"""Whose complaints condemn a content."""

from protocols.flow import Standpoint, View
from protocols.junk import opinion
from protocols.votes import VoteGraph

ME, AUTHOR, FRIEND, OTHER_FRIEND, *SYBILS = (bytes([number]) * 32 for number in range(1, 205))


def judged(complainers, authors):
    graph = VoteGraph()
    graph.record(FRIEND, AUTHOR, True)
    for each in complainers:
        graph.record(each, AUTHOR, False)
    view = View(graph, Standpoint(ME, {FRIEND: True, OTHER_FRIEND: True}))
    return opinion(view, complainers, authors)


def test_no_number_of_strangers_condemns_the_file_of_an_author_whom_a_friend_praised():
    assert judged(SYBILS, [AUTHOR]).is_suspect and not judged(SYBILS, [AUTHOR]).is_condemned
    assert judged([FRIEND, OTHER_FRIEND], [AUTHOR]).is_condemned


def test_without_such_an_author_it_takes_one_friend_or_several_strangers():
    assert not judged(SYBILS[:1], []).is_suspect
    assert judged(SYBILS[:4], []).is_condemned and judged([OTHER_FRIEND], []).is_condemned
