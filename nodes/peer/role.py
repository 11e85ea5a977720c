"""The peer's parts, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from nodes.conduct import Conduct
from nodes.context import Context
from nodes.onions import LOOK_S
from nodes.peer.acquaintances import OBSERVE_S
from nodes.peer.admin import Admin
from nodes.peer.advisor import Advisor
from nodes.peer.caller import Caller
from nodes.peer.chooser import Chooser
from nodes.peer.fetcher import Fetcher
from nodes.peer.finder import Finder
from nodes.peer.hosting import Hosting
from nodes.peer.housekeeping import HOUSEKEEPING_S, Housekeeping
from nodes.peer.library import Library
from nodes.peer.offers import Offers
from nodes.peer.opinions import Opinions
from nodes.peer.ratings import Ratings
from nodes.peer.shelf import Shelf
from nodes.peer.swarm import Swarm
from nodes.peer.ticketing import Ticketing
from nodes.peer.transfers import Transfers
from nodes.peer.uplink import Uplink
from nodes.peer.uploads import Uploads
from nodes.peer.verdicts import Verdicts
from overlay.onion.post import Post
from overlay.tasks import Tasks, every

RETRY_S = 2  # for whatever the supernode has yet to be told
SWEEP_S = 30
SECOND_OPINION_S = 10


class Peer:
    def __init__(self, context: Context, post: Post, conduct: Conduct) -> None:
        self.context = context
        self.post = post
        self.tasks = tasks = Tasks()
        self.uplink = uplink = Uplink(context)
        self.offers = offers = Offers(context, uplink)
        self.shelf = shelf = Shelf(context, offers)
        self.library = library = Library(context, offers, shelf, tasks)
        self.hosting = Hosting(context, offers)
        self.uploads = Uploads(context, uplink, offers, library, self.hosting, conduct)
        self.advisor = advisor = Advisor(context, uplink, post, conduct, tasks)
        self.finder = finder = Finder(context, uplink, advisor)
        self.verdicts = verdicts = Verdicts(context, uplink, advisor, conduct)
        chooser, ticketing = Chooser(context, finder, advisor), Ticketing(context, uplink, verdicts)
        self.caller = Caller(context, chooser, ticketing, verdicts)
        fetcher = Fetcher(context, chooser, Swarm(context, ticketing), shelf, verdicts)
        self.transfers = Transfers(context, finder, fetcher, shelf, verdicts, tasks)
        self.ratings = Ratings(context, shelf, verdicts, library, offers)
        self.opinions = Opinions(context, uplink, advisor)
        self.admin = Admin(context, uplink)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.context.router.mount(self.uplink)
        self.context.router.mount(self.uploads)
        self.context.router.mount(self.advisor.recommender)
        try:
            async with self.tasks as tasks:
                self.library.start()
                self.shelf.start()
                tasks.start(self.uplink.run())
                tasks.start(every(RETRY_S, self.offers.keep_published, self.offers.changed))
                tasks.start(every(RETRY_S, self.verdicts.deliver, self.verdicts.due))
                tasks.start(every(RETRY_S, self.uploads.hand_in))
                tasks.start(every(SWEEP_S, self.shelf.sweep))
                tasks.start(every(SECOND_OPINION_S, self.uplink.second_opinion))
                tasks.start(every(OBSERVE_S, self.advisor.acquaintances.observe))
                tasks.start(every(RETRY_S, self.hosting.sweep))
                tasks.start(every(HOUSEKEEPING_S, Housekeeping(self.context.db).tidy))
                voter = self.advisor.voter
                for step in (voter.mailbox.look_after, voter.scout.refill, voter.keep_in_touch):
                    tasks.start(every(LOOK_S, step))
                self.transfers.resume()
                yield
        finally:
            await self.uplink.leave()
