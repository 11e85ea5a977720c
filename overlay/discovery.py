"""Finding nodes on the LAN by mDNS. It carries signed contacts, and nothing else that it says is used."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from zeroconf import Error as ZeroconfError
from zeroconf import IPVersion, ServiceInfo
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from overlay.contact import Contact
from overlay.errors import LocalError, Malformed
from overlay.signed import Signed

SERVICE = "_kith._tcp.local."
LOOK_S = 1.5
MAX_ANSWERS = 64
_PIECE_BYTES = 240  # one TXT string holds 255


@asynccontextmanager
async def _mdns(hosts: Sequence[str]) -> AsyncIterator[AsyncZeroconf]:
    """On the interfaces that have these addresses, and no others."""
    versions = {IPVersion.V6Only if ":" in host else IPVersion.V4Only for host in hosts}
    try:
        version = versions.pop() if len(versions) == 1 else IPVersion.All
        async with AsyncZeroconf(interfaces=list(hosts), ip_version=version) as mdns:
            yield mdns
    except (OSError, RuntimeError, ZeroconfError) as error:
        raise LocalError(f"mDNS does not work here ({error or type(error).__name__})") from None


def _prefix(network: bytes) -> str:
    return network.hex()[:16] + "-"


@asynccontextmanager
async def announced(network: bytes, contact: Signed, hosts: Sequence[str]) -> AsyncIterator[None]:
    record, packed = contact.peek(Contact), contact.pack()
    name = _prefix(network) + contact.digest.hex()[:16]  # new with each record, so no cache hides it
    pieces = range(0, len(packed), _PIECE_BYTES)
    service = ServiceInfo(
        SERVICE,
        f"{name}.{SERVICE}",
        port=record.addresses[0].port,
        properties={
            f"c{number}": packed[start : start + _PIECE_BYTES] for number, start in enumerate(pieces)
        },
        server=f"{name}.local.",
        parsed_addresses=list(hosts),
    )
    async with _mdns(hosts) as mdns:
        await (await mdns.async_register_service(service, cooperating_responders=True))
        yield


async def look(network: bytes, hosts: Sequence[str]) -> list[Signed]:
    """The well-signed contacts announced for this network. Whose they are is for the caller to judge."""
    names: set[str] = set()

    def heard(name: str, **_: object) -> None:
        if name.startswith(_prefix(network)) and len(names) < MAX_ANSWERS:
            names.add(name)

    async with _mdns(hosts) as mdns:
        async with AsyncServiceBrowser(mdns.zeroconf, SERVICE, handlers=[heard]):
            await asyncio.sleep(LOOK_S)
        found = await asyncio.gather(*(_contact(mdns, name) for name in names))
    return [contact for contact in found if contact]


async def _contact(mdns: AsyncZeroconf, name: str) -> Signed | None:
    with suppress(Malformed, ZeroconfError):
        service = AsyncServiceInfo(SERVICE, name)
        await service.async_request(mdns.zeroconf, LOOK_S * 1000)
        pieces = service.properties
        signed = Signed.unpack(b"".join(pieces.get(b"c%d" % number) or b"" for number in range(len(pieces))))
        signed.open(Contact)
        return signed
    return None
