"""libtorrent's side: a process for each side, over TCP on loopback, with its discovery all off.

It hashes with SHA-1 and does not encrypt, which favours it. Like ours, its time ends with the file on disk.
"""

import tempfile
import time
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

import libtorrent as lt

from bench import delay, work
from overlay.system.files import flush

DEADLINE_S = 120


def _session(host: str = "127.0.0.1") -> lt.session:
    off = [
        "enable_dht",
        "enable_lsd",
        "enable_upnp",
        "enable_natpmp",
        "enable_outgoing_utp",
        "enable_incoming_utp",
    ]
    own = {"listen_interfaces": f"{host}:0", "dht_bootstrap_nodes": "", "tick_interval": 10}
    own |= {name: "" for name in lt.default_settings() if "stun" in name}
    return lt.session(lt.high_performance_seed() | dict.fromkeys(off, False) | own)


@cache
def _torrent(source: Path) -> bytes:
    files = lt.file_storage()
    lt.add_files(files, str(source))
    torrent = lt.create_torrent(files, 2**20, lt.create_torrent.v1_only)
    lt.set_piece_hashes(torrent, str(source.parent))
    return lt.bencode(torrent.generate())


def _add(session: lt.session, torrent: bytes, folder: Path, flags: int = 0) -> lt.torrent_handle:
    return session.add_torrent(
        {"ti": lt.torrent_info(lt.bdecode(torrent)), "save_path": str(folder), "flags": flags}
    )


def _wait_until_whole(handle: lt.torrent_handle) -> None:
    deadline = time.monotonic() + DEADLINE_S
    while not handle.status().is_seeding:
        assert time.monotonic() < deadline, "libtorrent did not finish"
        time.sleep(0.01)


def _seed(pipe: Connection, torrent: bytes, folder: Path, host: str) -> None:
    session = _session(host)
    _wait_until_whole(_add(session, torrent, folder))
    pipe.send(session.listen_port())
    pipe.poll(None)


def transfer(folder: Path) -> dict[str, float]:
    with _seeding(folder) as port:
        return {"transfer": _megabytes_a_second(folder, [("127.0.0.1", port)])}


def delayed(folder: Path) -> dict[str, float]:
    with _seeding(folder) as port, delay.delayed(port):
        return {"delayed": _megabytes_a_second(folder, [(delay.HOST, port)])}


def swarm(folder: Path) -> dict[str, float]:
    """Each seed has a host of its own, since libtorrent takes one peer from each."""
    hosts = [f"127.0.0.{number + 1}" for number in range(work.PROVIDERS)]
    with ExitStack() as stack:
        seeds = [(host, stack.enter_context(_seeding(folder, host))) for host in hosts]
        return {"swarm": _megabytes_a_second(folder, seeds)}


def _seeding(folder: Path, host: str = "127.0.0.1") -> AbstractContextManager[int]:
    source = work.big_file(folder)
    return work.other_process(_seed, _torrent(source), source.parent, host)


def _megabytes_a_second(folder: Path, seeds: list[tuple[str, int]]) -> float:
    source = work.big_file(folder)
    with tempfile.TemporaryDirectory(dir=folder) as to:
        session = _session()
        handle = _add(session, _torrent(source), Path(to))
        while handle.status().state != lt.torrent_status.downloading:
            time.sleep(0.01)
        began = time.perf_counter()
        for seed in seeds:
            handle.connect_peer(seed)
        _wait_until_whole(handle)
        flush(Path(to, source.name))
        return work.FILE_BYTES / 1e6 / (time.perf_counter() - began)
