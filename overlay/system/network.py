"""What the system knows of its interfaces and connections."""

import socket
from contextlib import suppress
from pathlib import Path

import psutil

# How the names begin of interfaces that lead to this machine's own guests, or to no LAN.
VIRTUAL = (
    *("docker", "br-", "virbr", "vmnet", "vboxnet", "cni", "flannel", "lxcbr", "lxdbr", "podman"),
    *("bridge1", "vmenet", "utun", "awdl", "llw", "anpi"),  # macOS
    *("vEthernet (WSL", "vEthernet (Default", "vEthernet (Docker", "VirtualBox", "VMware"),  # Windows
)


def adapters() -> list[tuple[str, str]]:
    """Each address of each interface that is up, with that interface's name."""
    down = {name for name, state in psutil.net_if_stats().items() if not state.isup}
    return [
        (name, each.address.partition("%")[0])
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name not in down and each.family in (socket.AF_INET, socket.AF_INET6)
    ]


def default_route() -> str | None:
    """Its interface, on Linux."""
    return next((row[0] for row in _table("route") if row[1] == "00000000"), None)


def user_calling(from_port: int, to_port: int) -> int | None:
    """Who owns the calling end of a connection within this machine, on Linux."""
    for _, local, remote, state, _, _, _, user, *_ in (*_table("tcp"), *_table("tcp6")):
        if local.endswith(f":{from_port:04X}") and remote.endswith(f":{to_port:04X}") and state == "01":
            return int(user)
    return None


def _table(name: str) -> list[list[str]]:
    with suppress(OSError):
        return [line.split() for line in Path("/proc/net", name).read_text().splitlines()[1:]]
    return []
