"""A container's health check: `python -m nodes.testbed.health [ROUTE]`. It runs often, so it loads little."""

import os
import socket
import sys
from pathlib import Path

from kith.locate import find_control

HOME_LINK = os.path.expanduser("~/node")


def main(route: str = "/health") -> int:
    control = find_control(Path(HOME_LINK))
    host, _, port = control.address.rpartition(":")
    with socket.create_connection((host, int(port)), timeout=5) as link:
        headers = f"Host: {control.address}\r\nAuthorization: Bearer {control.token}"
        link.sendall(f"GET {route} HTTP/1.0\r\n{headers}\r\n\r\n".encode())
        return int(b" 200 " not in link.makefile("rb").readline())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
