"""Files that their owner is unlikely to mean to share."""

import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress

from nodes.base.backups import is_backup
from nodes.peer.reading import open_plain
from overlay.system.paths import slashed

_KEY_FOLDERS = (".ssh", ".gnupg")
_HEAD_BYTES = 4096

_NAMES = (
    r"\.env(\.(?!(.*\.)?(example|sample|template|dist)$)[^/]+)?",
    r"\.envrc|[._]netrc|\.pgpass|\.my\.cnf|\.htpasswd|\.git-credentials|\.npmrc|\.pypirc|\.vault-token",
    r"id_(rsa|dsa|ecdsa|ed25519)(_sk)?",
    r"[^/]+\.(p12|pfx|jks|keystore|ppk|kdbx|tfstate|tfstate\.backup)",
    r"\.aws/(credentials|(sso|cli)/cache/.+)|\.s3cfg|\.boto|rclone\.conf",
    r"\.azure/.+|\.config/gcloud/.+|application_default_credentials\.json|client_secret[^/]*\.json",
    r"\.kube/config|\.docker/config\.json|\.config/gh/hosts\.yml|\.cargo/credentials(\.toml)?",
)
_SECRET_NAME = re.compile(f"/({'|'.join(_NAMES)})$", re.IGNORECASE)
# At the start of a line or of a JSON value, and with a body, so that a text about keys is not taken for one.
_PRIVATE_KEY = re.compile(
    rb'(^|^\xef\xbb\xbf|": ?")-----BEGIN [A-Z0-9 ]*PRIVATE KEY( BLOCK)?-----(\s|\\[rn])+'
    rb"([A-Za-z0-9+/]{20}|[\w-]+: )"
    rb"|^PuTTY-User-Key-File-\d|^AGE-SECRET-KEY-1|^---- BEGIN SSH2 ENCRYPTED PRIVATE KEY",
    re.MULTILINE,
)


def lies_among_keys(location: str) -> bool:
    """In whatever case it is typed, since the disk may not mind."""
    return any(name in _KEY_FOLDERS for name in location.lower().split(os.sep))


def has_secret_name(location: str) -> bool:
    return bool(_SECRET_NAME.search(slashed(location)))


def keys_among(locations: Iterable[str], stop: threading.Event) -> set[str]:
    """Of those that can be read. It blocks."""
    keys = set()
    for location in locations:
        if stop.is_set():
            break
        with suppress(OSError):
            if starts_with_key(location):
                keys.add(location)
    return keys


def starts_with_key(location: str) -> bool:
    """It blocks, and raises `OSError`."""
    with open_plain(location) as file:
        head = file.read(_HEAD_BYTES)
    return is_backup(head) or (b"KEY" in head.upper() and bool(_PRIVATE_KEY.search(head)))
