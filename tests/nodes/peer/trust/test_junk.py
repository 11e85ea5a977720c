"""What some members found bad is not taken unawares by the next."""

from tests.support import REJECT_JUNK, cli, content_of, tree

JUNK, REAL = b"JUNK song", b"the real song"


async def take(node, what, verdict, **terms):
    await node.rate((await node.get(what, **terms)).id, verdict)


async def test_junk_is_remembered(cluster, tmp_path):
    net = await cluster(peers=6)
    junker, fooled, taker, *critics = net.peers
    critics.append(net.founder)
    junk_id = content_of(JUNK).id.hex()[:12]
    await junker.publish({"song.mp3": JUNK})
    await take(fooled, "song.mp3", "good")
    await fooled.publish({"gift": b"gift"})
    await take(taker, "gift", "good")
    for critic in critics:
        await take(critic, "song.mp3", "bad", provider=junker.name)
    await junker.stop()

    (found,) = await taker.search("song")
    assert found.condemned and found.complainers[0].name == "founder"
    assert {each.name for each in found.complainers} == {critic.name for critic in critics}
    assert found.complainers[0].weight > found.complainers[1].weight
    assert [file.condemned for file in await taker.browse(fooled.name)] == [False, True]
    assert "CONDEMNED: founder" in (await cli(taker.home, "search", "song")).out
    for critic in critics:
        assert (await taker.why(critic.name)).score >= 0.74

    for what in ("song.mp3", junk_id):
        (warning,) = (await taker.get(what, to=tmp_path / what)).warnings
        assert "song.mp3 was found bad by founder" in warning and tree(tmp_path / what) == {"song.mp3": JUNK}
    assert (await taker.get("song.mp3", dry_run=True)).warnings

    author = critics[0]
    await author.publish({"song.mp3": REAL})
    assert [file.condemned for file in await taker.search("song")] == [False, True]
    assert not (await taker.get("song.mp3")).warnings and tree(taker.downloads)["song.mp3"] == REAL

    async def warnings():
        return [each for each in (await fooled.status()).warnings if "you pass on" in each]

    (warning,) = await net.until(warnings)
    assert str(fooled.downloads / "song.mp3") in warning and f"`kith rate {junk_id} bad`" in warning

    await fooled.publish({"album/1.mp3": JUNK, "album/2.mp3": b"fine"})
    (warning,) = (await taker.get("album/")).warnings
    assert "album/1.mp3 was found bad by" in warning

    await fooled.rate(junk_id, "bad")
    assert not await warnings()


async def test_strangers_complaints_do_not_turn_a_taker_from_a_trusted_authors_file(cluster):
    net = await cluster(peers=1, liars=4, settings={"check": REJECT_JUNK, "share_onward": False})
    taker = net.peers[0]
    await net.founder.publish({"song.mp3": REAL})
    for liar in net.liars:
        await liar.get("song.mp3")
    await net.liars[0].publish({"song.mp3": b"a decoy"})
    real, _ = await taker.search("song")
    assert len(real.complainers) == 4 and not real.condemned
    await taker.get("song.mp3")
    assert tree(taker.downloads) == {"song.mp3": REAL}


async def test_a_doubted_members_name_gives_way_and_a_strangers_is_a_question(cluster):
    net = await cluster(peers=2)
    squatter, taker = net.peers
    await net.founder.publish({"moon river.mp3": REAL, "album/1.mp3": b"one"})
    await squatter.publish({"moon river": JUNK, "album": b"JUNK album", "bait": b"JUNK"})
    asked = await taker.choices("album")
    assert [each.path for each in asked.choices] == ["/shared/album", "/shared/album/"]

    await take(net.founder, "bait", "bad")
    for words in ("moon river", "album"):
        (warning,) = (await taker.get(words)).warnings
        assert f"{squatter.name}'s {words} was passed over" in warning
    assert tree(taker.downloads) == {"moon river.mp3": REAL, "album/1.mp3": b"one"}
