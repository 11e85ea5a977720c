"""Whole daemons on real sockets, in this process, so that all that each one receives can be recorded."""

from collections import defaultdict
from contextlib import AsyncExitStack
from functools import partial

import pytest

import kith
from kith import calls
from nodes import daemon, enrol
from nodes.agent.agent import Agent
from nodes.base.conduct import Conduct
from nodes.base.home import Home
from nodes.base.settings import load_settings
from nodes.testbed.activities import Activities
from overlay.identity import Identity
from overlay.onion.layers import Hop
from overlay.onion.post import Post
from overlay.onion.wire import PACKET_BYTES, Onion, Pass
from overlay.router import Router
from protocols.hirep.messages import Letter, Mail, Report, Seeking

until = kith.Cluster().until


class Recording:
    def __init__(self):
        self.peers = []
        self.packets = defaultdict(list)  # by receiver: (sender, bytes)
        self.mail = []  # all that the agent read


@pytest.fixture
async def net(tmp_path, monkeypatch):
    """The agent does not relay here. One that does may become a voter's own relay, as the manual says."""
    net, receive, read = Recording(), Router.receive, Agent.receive

    async def recording_receive(router, sender, kind, body):
        if kind == Pass.kind:
            net.packets[router].append((sender, body))
        return await receive(router, sender, kind, body)

    def recording_read(agent, data):
        net.mail.append(data)
        read(agent, data)

    monkeypatch.setattr(Router, "receive", recording_receive)
    monkeypatch.setattr(Agent, "receive", recording_read)
    async with AsyncExitStack() as stack:
        for number in range(6):
            home = Home(tmp_path / str(number))
            own = {"agent": True, "relay": False} if number == 1 else {"relay": number != 2}
            settings = load_settings(home.folder, {"listen": "127.0.0.1:0", "report_delay": 0, **own})
            if number:
                invite = await net.peers[0].invites.make(calls.Invite())
                await enrol.join(home, settings, invite.invite, f"node-{number}")
            else:
                enrol.found(home, "test", "node-0")
            peer, agent = await stack.enter_async_context(daemon.running(home, settings, Conduct(), None))
            net.peers.append(peer)
            net.agent = agent or getattr(net, "agent", None)
        net.voter_node, net.voter = net.peers[2], net.peers[2].voter
        await until(lambda: net.voter.agents.panel.trusted and net.voter.mailbox.onion)
        yield net


async def value_of(net, subject):
    """None if no answer comes in time, as on a starved machine."""
    await net.voter.ask([subject], 3)
    return net.voter.agents.panel.estimate(subject)


async def leaks(net):
    """Report on a member and ask about it. Then, what was seen that should not have been?"""
    voter, subject = net.voter_node.context, net.peers[3].context.id
    net.voter.report(subject, good=False, examined=False)

    async def is_known():
        return await value_of(net, subject) == 0

    await until(is_known)
    found = set()
    marks = voter.id, voter.identity.key, voter.contacts.own.signature, b"127.0.0.1", b"node-2"
    ours = [data for data in net.mail if net.voter.pseudonym.identity.key in data]
    assert ours
    if any(mark in data for data in ours for mark in marks):
        found.add("the mail names the member")
    if any(sender == voter.id for sender, _ in net.packets[net.peers[1].context.router]):
        found.add("the agent heard from the member")
    secrets = subject, net.voter.pseudonym.identity.key, b"reports"
    relayed = [data for peer in net.peers for _, data in net.packets[peer.context.router]]
    if any(each in data for data in relayed for each in secrets):
        found.add("a relay could read it")
    assert len({len(data) for data in relayed}) == 1
    return found


async def test_no_agent_sees_a_member_and_no_relay_a_verdict(net):
    assert await leaks(net) == set()


async def test_that_check_fails_when_the_onion_is_bypassed(net, monkeypatch):
    send, agent_node = Post.send, net.peers[1]

    async def directly(post, onion, mail, **options):
        if post is not net.voter_node.post or b"letter" not in mail:
            return await send(post, onion, mail, **options)
        context = net.voter_node.context
        await context.links.call(
            context.online.endpoint(agent_node.context.id), Pass(packet=mail.ljust(PACKET_BYTES))
        )
        net.agent.receive(mail)
        return Hop(agent_node.context.id, b"")

    monkeypatch.setattr(Post, "send", directly)
    assert await leaks(net) == {"the agent heard from the member", "a relay could read it"}


async def test_bad_mail_is_counted_and_changes_nothing_and_stuffing_little(net, tmp_path):
    subject, mallory, own = net.peers[3].context.id, net.peers[4], net.voter.pseudonym.identity
    agent = net.agent.pseudonym.identity
    net.voter.report(subject, good=True, examined=False)
    await until(lambda: value_of(net, subject))
    slander = Letter(
        to=agent.id, nonce=bytes(16), reports=(Report(subject=subject, good=False, examined=False, serial=9),)
    )
    stolen = slander.signed_by(Identity.generate()).model_copy(update={"key": own.key})
    unasked = Letter(to=own.id, nonce=bytes(16)).signed_by(agent)
    inflated = Seeking(nonce=bytes(16), tokens=10**6, ttl=10**6, onion=net.agent.mailbox.onion)
    for mailbox, mail in (
        (net.agent.mailbox, Mail(letter=stolen).pack()),
        (net.agent.mailbox, b"\xc1"),
        (net.voter.mailbox, Mail(letter=unasked).pack()),
        (net.voter.mailbox, Mail(seeking=inflated).pack()),  # a pseudonym must not answer as its member does
    ):
        await mallory.post.send(mailbox.onion.peek(Onion), mail)
    at_the_agent, at_the_voter = net.peers[1].post.relay.dropped, net.voter_node.post.relay.dropped
    await until(lambda: at_the_agent["forged"] and at_the_agent["malformed"])
    await until(lambda: at_the_voter["wrong-nonce"] and at_the_voter["malformed"])
    await mallory.post.send_to_members([Mail(seeking=inflated).pack()] * 5)
    await until(lambda: at_the_voter["inflated"])
    assert await until(lambda: value_of(net, subject)) == 1

    reports = net.agent._reports
    reports.db.write("UPDATE voters SET first_seen = first_seen - 3600")
    voices = partial(reports.db.value, "SELECT count(*) FROM voices WHERE subject = ?", subject)
    await until(lambda: mallory.voter.agents.onions)
    while (heard := voices()) <= 30:  # a few at a time, since a relay that is swamped drops packets
        await Activities(mallory, tmp_path).stuff_agents(3)
        await until(lambda: voices() > heard)
    assert 0.9 < await until(lambda: value_of(net, subject)) < 1
