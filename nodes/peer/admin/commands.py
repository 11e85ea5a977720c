"""Commands that change a member's place, or the network's settings."""

from contextlib import suppress
from dataclasses import dataclass
from shlex import quote

from kith import models
from nodes.base.context import Context
from nodes.base.units import parse_size
from nodes.peer.admin.decrees import Decrees
from nodes.peer.explaining.peers import member_view
from nodes.peer.supernode_link import SupernodeLink
from overlay.errors import KithError, LocalError, Unreachable
from overlay.tasks import together
from protocols.ledger.entries import NO_GRANT, Takeover
from protocols.ledger.roster import Member
from protocols.membership import ADMIT, APPOINT, DEMOTE, PROMOTE, SET
from protocols.rules import by_level
from protocols.standing import AskRatings

_IN_SECONDS = ("wait", "absence", "grace")


@dataclass
class Admin:
    _context: Context
    _supernode: SupernodeLink
    _decrees: Decrees

    async def decree(
        self, action: str, subject: Member, *, force: bool = False, unearned: bool = False
    ) -> models.Member:
        await self._decrees.send(self._decrees.on(action, subject), force=force, unearned=unearned)
        return member_view(self._context.roster.everyone[subject.id])

    async def set_role(self, subject: Member, role: str) -> models.Member:
        await self._context.acts.admit(self._context.id, "admin")
        if subject.role == "admin":
            command = f"kith members depose {quote(subject.name)}"
            raise LocalError(f"{subject.name} is an admin, so that takes a majority; vote with `{command}`")
        if subject.role == "newbie":
            await self.decree(ADMIT, subject)
            subject = self._context.roster.everyone[subject.id]
        if subject.role == role and not subject.removed:
            return member_view(subject)
        return await self.decree(PROMOTE if role == "publisher" else DEMOTE, subject)

    async def appoint(self, subject: Member, force: bool) -> models.Member:
        try:
            return await self.decree(APPOINT, subject)
        except Unreachable:
            me = self._context.roster.member(self._context.id)
            if not me or subject.id != me.id or me.role != "admin" or self._supernode.attached_to:
                raise
        if not me.grant:  # or the decree was obeyed, and only its answer lost
            await self._take_over(force)
        return member_view(self._context.roster.everyone[subject.id])

    async def _take_over(self, force: bool) -> None:
        """Members ask the admins when no supernode answers. Those that we can call are told at once."""
        context = self._context
        if not force:
            context.roster.require_upgraded(
                context.roster.behind(), "with --force they find no supernode until they do"
            )
        await context.acts.enact(context.identity, NO_GRANT, "takeover", Takeover())

        async def tell(member: bytes) -> None:
            with suppress(KithError):
                if endpoint := context.online.endpoint(member):
                    await context.acts.push(endpoint, context.contacts.own)

        await together(map(tell, context.online.present))

    async def export(self) -> list[models.Rating]:
        """All from one supernode, since a place in the list means nothing to another."""
        page = await self._supernode.call(AskRatings())
        supernode, ratings = self._supernode.attached_to, list(page.ratings)
        while page.ratings and supernode:
            page = await self._context.call(supernode, AskRatings(after=page.last))
            ratings += page.ratings
        return [
            models.Rating(
                rater=each.rater.hex(),
                target=each.provider.hex(),
                rating=1 if each.good else -1,
                time=each.lamport,
            )
            for each in sorted(ratings, key=lambda each: each.lamport)
        ]

    async def set(self, name: str, text: str) -> None:
        kind = type(self._context.roster.rules.flat().get(name, text))
        try:
            value = parse_size(text) if name == "allowance" else kind(text)
        except ValueError as error:
            expected = "expected a whole number of seconds" if name in _IN_SECONDS else "expected a number"
            cause = error if name == "allowance" else expected
            raise LocalError(f"{name} cannot be {text!r}: {cause}") from None
        try:
            self._context.roster.rules.changed({name: value})
        except ValueError as error:
            raise LocalError(str(error)) from None
        first, newer = by_level({name: value})
        decree = self._decrees.make(SET, self._context.id, settings=first, newer_settings=newer)
        await self._decrees.send(decree)
