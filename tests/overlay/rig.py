"""A server that echoes, and a member who calls it."""

import asyncio
import secrets
import time
from contextlib import asynccontextmanager

import aiohttp

from overlay import interfaces, keys
from overlay.codec import Model
from overlay.contact import Address, Endpoint
from overlay.envelope import Envelope, Message, Replies
from overlay.errors import Refused
from overlay.identity import Identity
from overlay.links import Conditions
from overlay.messages import Done, Request
from overlay.router import Router, handles
from overlay.server import Server
from overlay.signed import Signed

NETWORK = b"n" * 32


class Echoed(Model):
    text: str


class Echo(Request[Echoed], kind="test.echo", needs="member"):
    text: str


class Bulk(Request[bytes], kind="test.bulk", needs="member"):
    size: int

    def bulk_limit(self):
        return self.size if self.size < 1000 else 100_000


class Tell(Request[Done], kind="test.tell", needs="member", one_way=True):
    text: str


class Query(Request[Echoed], kind="test.query", needs="member", unsigned=True):
    text: str


class Rig:
    def __init__(self):
        self.port = 0
        self.server, self.member = Identity.generate(), Identity.generate()
        self.heard, self.batches, self.conditions = [], [], Conditions()

    def knows(self, sender):
        return sender == self.member.id

    async def admit(self, sender, needs):
        if not self.knows(sender):
            raise Refused("not-member", "no")

    @handles
    async def echo(self, sender, request: Echo):
        self.heard.append(request.text)
        if request.text == "hang":
            await asyncio.Event().wait()
        if request.text == "refuse":
            raise Refused("test", "as asked", retry_after=3.0)
        if request.text == "crash":
            raise ZeroDivisionError
        return Echoed(text=request.text)

    @handles
    async def bulk(self, sender, request: Bulk):
        return bytes(request.size)

    @handles
    async def tell(self, sender, request: Tell):
        self.heard.append(request.text)
        return Done()

    @handles
    async def query(self, sender, request: Query):
        return await self.echo(sender, request)

    @asynccontextmanager
    async def listening(self, folder):
        """On the same port each time."""
        tls, fingerprint = keys.tls_server(self.server, folder / "tls.pem")
        sock = interfaces.listen(Address(host="127.0.0.1", port=self.port), "")
        self.port = sock.getsockname()[1]
        address = Address(host="127.0.0.1", port=self.port)
        self.endpoint = Endpoint(id=self.server.id, addresses=(address,), fingerprint=fingerprint)
        router = Router(self)
        self.serving = server = Server(self.server, NETWORK, router)
        answer = server._answer
        server._answer = lambda *asked: self.batches.append(len(asked[1])) or answer(*asked)
        async with router.mounted(self), server.listening(sock, tls):
            yield

    def call(self, request, *deadline):
        return self.links.call(self.endpoint, request, *deadline)

    def sealed(self, by=None, **changes):
        fields = {
            "version": 1,
            "network": NETWORK,
            "recipient": self.server.id,
            "time_ms": int(time.time() * 1000),
            "nonce": secrets.token_bytes(16),
            "messages": (Message(kind=Echo.kind, body=Echo(text="hi").pack()),),
        }
        return Envelope(**fields | changes).signed_by(by or self.member)

    async def refusal(self, data, **options):
        url = f"https://{self.endpoint.addresses[0]}/kith"
        pin = aiohttp.Fingerprint(self.endpoint.fingerprint)
        async with aiohttp.ClientSession() as http, http.post(url, data=data, ssl=pin, **options) as response:
            signed = Signed.unpack((await response.read())[4:])
        assert signed.signer == self.server.id
        replies = signed.open(Replies)
        return replies.refusal or replies.answers[0].refusal
