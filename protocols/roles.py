"""What a member may do (Amoretti et al.). Each role includes those before it.

A request names the role that it `needs`, and whoever serves it looks that up here.
"""

from typing import Literal, get_args

Role = Literal["newbie", "searcher", "publisher", "admin"]

ROLES: tuple[Role, ...] = get_args(Role)
RIGHTS: dict[Role, str] = {
    "newbie": "find an admin and ask for admission",
    "searcher": "search, fetch and call services",
    "publisher": "share files and offer services",
    "admin": "invite, monitor, vote and appoint supernodes",
}
SUPERNODE = "supernode"  # a grant apart from role
BANNED = "banned"  # below every role


def allows(role: Role, needed: str) -> bool:
    return needed in ROLES[: ROLES.index(role) + 1]


def rank(role: str) -> int:
    return ROLES.index(role) if role in ROLES else -1
