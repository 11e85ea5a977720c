from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from nodes.supernode import offer_index as index
from protocols.catalogue import Offer, Query
from protocols.content import Content
from protocols.text import searchable

PROVIDERS = [bytes([n]) * 32 for n in range(3)]
IDS = [bytes.fromhex(start.ljust(64, "0")) for start in ("aaaaaaaa1", "aaaaaaaa2", "bbaaaaaaaa")]

paths = st.lists(st.sampled_from(["a", "B", "ab", "é", "a b"]), min_size=1, max_size=3).map("/".join)
offers = st.builds(Offer, path=paths, content=st.builds(Content, id=st.sampled_from(IDS), size=st.just(1)))
changes = st.tuples(st.sampled_from(PROVIDERS), st.none() | st.lists(offers, max_size=20), st.lists(paths))
queries = st.builds(
    Query,
    words=st.lists(st.sampled_from(["a", "b", "E", "/a", "a\0a", "ab/a", "a b/b"]), max_size=2).map(tuple),
    id_prefix=st.sampled_from([None, None, "aaaaaaaa", "aaaaaaaa2"]),
    named=st.none() | paths,
    folder=st.none() | st.sampled_from(["a", "B", "a/a"]),
    provider=st.none() | st.sampled_from(PROVIDERS),
    after=st.just("") | paths,
)


def meets(query, provider, offer):
    return (
        all(searchable(word) in searchable(offer.path) for word in query.words)
        and offer.content.id.hex().startswith(query.id_prefix or "")
        and f"/{searchable(offer.path)}".endswith(f"/{searchable(query.named)}" if query.named else "")
        and offer.path.startswith(f"{query.folder}/" if query.folder else "")
        and query.provider in (None, provider)
        and offer.path > query.after
    )


@given(history=st.lists(changes, max_size=8), asked=st.lists(queries, max_size=20), limit=st.integers(1, 30))
@patch.object(index, "PAGE", 2)
def test_the_index_answers_as_a_plain_list_would(history, asked, limit):
    real, plain = index.OfferIndex(), {}
    for provider, add, remove in history:
        if add is None:
            real.withdraw(provider)
        else:
            real.update(provider, add, remove)
        plain = {
            key: offer
            for key, offer in plain.items()
            if key[0] != provider or (add is not None and key[1] not in remove)
        }
        plain |= {(provider, offer.path): offer for offer in add or ()}
    for query in [Query(), *asked]:
        expected = {key: offer for key, offer in plain.items() if meets(query, key[0], offer)}
        hits, more = real.find(query, real.providers(query), limit)
        found = {(each.provider, each.offer.path): each.offer for each in hits}
        assert found.items() <= expected.items()
        assert (len(found), more) == (min(limit, len(expected)), len(expected) > limit)
        assert not query.provider or list(found) == sorted(expected)[:limit]
    for provider in PROVIDERS:
        real.withdraw(provider)
    assert real.providers(Query()) == []
