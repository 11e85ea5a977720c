"""What a member may do (Amoretti et al.). Each role includes those before it."""

from typing import Literal, get_args

Role = Literal["newbie", "searcher", "publisher", "admin"]

ROLES: tuple[Role, ...] = get_args(Role)
SUPERNODE = "supernode"  # a grant apart from role


def allows(role: Role, needed: str) -> bool:
    return needed in ROLES[: ROLES.index(role) + 1]
