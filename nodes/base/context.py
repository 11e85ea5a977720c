"""What the roles in one process share."""

import asyncio
from dataclasses import dataclass, field

import structlog

from nodes.base.acts import ActLog, Attachment
from nodes.base.contacts import Contacts
from nodes.base.events import Events
from nodes.base.home import Home, Membership
from nodes.base.live_settings import LiveSettings
from nodes.base.online import OnlineMembers
from nodes.base.settings import Settings
from overlay.database import Database
from overlay.identity import Identity, NodeId
from overlay.links import Links
from overlay.router import Caller, Router
from protocols.ledger.roster import Roster

log = structlog.get_logger()


@dataclass(frozen=True)
class Context:
    identity: Identity
    home: Home
    membership: Membership
    settings: Settings
    live: LiveSettings  # which stand in for theirs in `settings`
    db: Database
    acts: ActLog
    attachment: Attachment
    contacts: Contacts
    online: OnlineMembers
    router: Router
    links: Links
    call: Caller
    warnings: dict[str, str] = field(default_factory=dict)  # by topic, for `kith status`
    events: Events = field(default_factory=Events)
    lost_touch: asyncio.Event = field(default_factory=asyncio.Event)  # with a supernode, which may have moved

    @property
    def id(self) -> NodeId:
        return self.identity.id

    @property
    def network(self) -> bytes:
        return self.membership.network

    @property
    def roster(self) -> Roster:
        return self.acts.roster

    def warn(self, topic: str, warning: str | None) -> None:
        """Say so in the log once, and in `kith status` until it is taken back with `None`."""
        if warning is None:
            self.warnings.pop(topic, None)
        elif self.warnings.get(topic) != warning:
            self.warnings[topic] = warning
            self.events.emit("warning", text=warning)
            log.warning(topic, detail=warning)

    def report_damage(self, db: Database) -> None:
        if db.set_aside:
            self.warn(
                f"damaged {db.set_aside.stem}",
                f"a damaged database was set aside as {db.set_aside} and a new one begun; "
                "the key is kept, and a backup can be restored while the daemon is stopped",
            )
