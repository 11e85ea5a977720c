"""A node's folder. One process uses it at a time, and a killed one leaves nothing to clean up.

The key and the membership file stand apart from the databases, so that a node whose database is
damaged still knows who it is and whom to call.
"""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
from pydantic import BaseModel, ConfigDict, ValidationError

from kith.locate import ADDRESS_FILE, MEMBERSHIP_FILE, TOKEN_FILE, already_running, no_node
from overlay import keys
from overlay.contact import Address
from overlay.errors import LocalError
from overlay.identity import Identity
from overlay.system.files import make_private, patiently, write_private

FORMAT = 1
KEY_FILE = "node.key"
LOCK_WAIT_S = 0.5  # a command holds the lock for an instant, to see whether a daemon does


class Membership(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", extra="allow")

    version: int = FORMAT
    network: bytes
    network_name: str
    name: str
    supernodes: list[bytes] = []  # their signed contacts
    admins: list[bytes] = []  # the same, of the admins who are not supernodes
    sequence: int = 0  # of our latest contact
    peer_port: int = 0
    control_port: int = 0


class Home:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.node_db = folder / "node.db"
        self.ledger_db = folder / "ledger.db"
        self.agent_db = folder / "agent.db"
        self.tls = folder / "tls.pem"
        self.quarantine = folder / "quarantine"
        self.replaced = folder / "replaced"
        self.control_address = folder / ADDRESS_FILE
        self._membership = folder / MEMBERSHIP_FILE

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            is_new = not self.folder.exists()
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            if is_new:
                make_private(self.folder)
            lock = filelock.FileLock(self.folder / "lock", mode=0o600).acquire(timeout=LOCK_WAIT_S)
        except filelock.Timeout:
            raise LocalError(already_running(self.folder)) from None
        except OSError as error:
            raise LocalError(f"cannot use {self.folder}: {error.strerror}; give another --home") from None
        with lock:
            yield

    def identity(self) -> Identity:
        return keys.load_identity(self.folder / KEY_FILE)

    def new_identity(self) -> Identity:
        """For `init` and `join`. An attempt that failed earlier may have made the key already."""
        if self._membership.exists():
            network = self.membership().network_name
            raise LocalError(f"{self.folder} already holds a node of {network}; give another --home")
        path = self.folder / KEY_FILE
        return keys.load_identity(path) if path.exists() else keys.create_identity(path)

    def membership(self) -> Membership:
        try:
            data = self._membership.read_bytes()
            if json.loads(data)["version"] > FORMAT:
                raise LocalError(f"{self._membership} was written by a newer Kith; upgrade Kith")
            return Membership.model_validate_json(data)
        except (FileNotFoundError, NotADirectoryError):
            raise LocalError(no_node(self.folder)) from None
        except OSError as error:
            raise LocalError(f"cannot read {self._membership}: {error.strerror}; run as its owner") from None
        except (ValueError, KeyError, TypeError, ValidationError):
            raise LocalError(
                f"{self._membership} is damaged; restore it from a backup, or delete it and join again"
            ) from None

    def save(self, membership: Membership) -> None:
        write_private(self._membership, membership.model_dump_json(indent=2).encode())

    def leave_address(self, control: Address) -> None:
        """For the command line and other clients, which know only the folder."""
        address = Address(host="127.0.0.1", port=control.port) if control.is_wildcard else control
        write_private(
            self.control_address, json.dumps({"address": str(address), "pid": os.getpid()}).encode()
        )

    def withdraw_address(self) -> None:
        patiently(lambda: self.control_address.unlink(missing_ok=True))

    def token(self) -> str:
        path = self.folder / TOKEN_FILE
        if not (path.exists() and path.read_bytes().strip()):
            write_private(path, secrets.token_urlsafe(32).encode())
        return path.read_text().strip()
