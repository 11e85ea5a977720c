"""What the tests of roles and admins share."""

from tests.support import sees


async def roles_at(node):
    return {each.name: each.role for each in await node.members()}


async def all_see(nodes, subject, role):
    return all([(await roles_at(node)).get(subject.name) == role for node in nodes])


async def waiting(node):
    """The supernode reviews the ratings before it answers."""
    return [(each.action, each.subject.name) for each in await node.votes()]


async def is_warned(node, words):
    return any(words in each for each in (await node.status()).warnings)


async def setting(node, name):
    return (await node.network()).settings[name]


async def read(net, reader, name, verdict="good", provider=None):
    await net.until(lambda: sees(reader, name, name))
    (file,) = (await reader.get(name, provider=provider)).files
    if verdict == "bad":
        await reader.rate(file.id, "bad")


async def has_votes(asker, subject, good, bad):
    prospects = (await asker.why(subject.id)).prospects
    return (prospects.good, prospects.bad) == (good, bad)


async def add_admin(net, name, **terms):
    """Invited by the founder, who is the only admin so far."""
    return await net.add(name, invite=await net.founder.invite("admin", **terms))
