"""This machine's side of the LAN: ports to listen on, and addresses worth telling others."""

import errno
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address

from overlay.contact import MAX_ADDRESSES, Address
from overlay.errors import LocalError
from overlay.system import network


def listen(address: Address, flag: str, last_port: int = 0) -> socket.socket:
    """Port 0 means any, and `last_port` if that is free. A wildcard takes both IP versions if it can."""
    if not address.port and last_port:
        with suppress(OSError):
            return _bind(address, last_port)
    try:
        return _bind(address, address.port)
    except OSError as error:
        cause = "the port is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise LocalError(f"cannot listen on {address}: {cause}; choose another with {flag}") from None


def _bind(address: Address, port: int) -> socket.socket:
    if address.is_wildcard and socket.has_dualstack_ipv6():
        return socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)
    if address.is_wildcard:
        return socket.create_server(("0.0.0.0", port))
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    return socket.create_server((address.host, port), family=family)


def advertised(listening: Address, host: str | None) -> tuple[Address, ...]:
    """Where others should call, best first. Never a wildcard."""
    if host:
        hosts = [host]
    elif listening.is_wildcard:
        hosts = lan_hosts(network.adapters(), network.default_route()) or ["127.0.0.1"]
    else:
        hosts = [listening.host]
    return tuple(Address(host=each, port=listening.port) for each in hosts[:MAX_ADDRESSES])


def multicast_hosts(listening: Address) -> list[str]:
    """Our addresses on the networks that we listen on; none for loopback."""
    hosts = lan_hosts(network.adapters(), network.default_route()) if not listening.is_loopback else []
    return [listening.host] if listening.host in hosts else hosts


def own_hosts() -> list[str]:
    return [host for _, host in network.adapters()]


def lan_hosts(adapters: list[tuple[str, str]], default_route: str | None) -> list[str]:
    """Of (interface, address) pairs, those that another machine is likely to reach, best first."""
    usable: list[tuple[str, IPv4Address | IPv6Address]] = [
        (name, ip)
        for name, text in adapters
        if not (ip := ip_address(text)).is_loopback and not (ip.version == 6 and ip.is_link_local)
    ]
    real = [
        (name, ip) for name, ip in usable if name == default_route or not name.startswith(network.VIRTUAL)
    ]
    ranked = sorted(
        real or usable, key=lambda pair: (pair[1].is_link_local, pair[0] != default_route, pair[1].version)
    )
    return list(dict.fromkeys(str(ip) for _, ip in ranked))
