"""The peer's parts, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.onions import LOOK_S
from nodes.peer.admin import Admin
from nodes.peer.explaining.peers import Opinions
from nodes.peer.fetching.chunks import Swarm
from nodes.peer.fetching.download import Fetcher
from nodes.peer.fetching.providers import Chooser
from nodes.peer.fetching.rate import Ratings
from nodes.peer.fetching.search import Finder
from nodes.peer.fetching.service_calls import Caller
from nodes.peer.fetching.tickets import Ticketing
from nodes.peer.fetching.transfers import Transfers
from nodes.peer.housekeeping import HOUSEKEEPING_S, Housekeeping
from nodes.peer.keeping.downloads import Shelf
from nodes.peer.sharing.folders import Library
from nodes.peer.sharing.offers import Offers
from nodes.peer.sharing.services import Hosting
from nodes.peer.sharing.uploads import Uploads
from nodes.peer.supernode_link import Uplink
from nodes.peer.trust.scores import Advisor
from nodes.peer.trust.sort import OBSERVE_S
from nodes.peer.trust.verdicts import Verdicts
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
        handlers = self.context.router.mounted(self.uplink, self.uploads, self.advisor.recommender)
        try:
            async with self.tasks as tasks, handlers:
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
