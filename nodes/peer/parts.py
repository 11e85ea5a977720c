"""The peer's parts, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.node_db import Fact
from nodes.base.onions import LOOK_S
from nodes.peer.admin.commands import Admin
from nodes.peer.admin.decrees import Decrees
from nodes.peer.admin.invites import Invites
from nodes.peer.admin.votes import Votes
from nodes.peer.explaining.file_names import FileNames
from nodes.peer.explaining.passed_on import PassedOn
from nodes.peer.explaining.peers import PeerViews
from nodes.peer.explaining.status import Status
from nodes.peer.explaining.trace import TraceViews
from nodes.peer.fetching.browsing import Browser
from nodes.peer.fetching.chunks import Chunks
from nodes.peer.fetching.deal_verdicts import DealVerdicts
from nodes.peer.fetching.deals import Deals
from nodes.peer.fetching.download import Fetcher
from nodes.peer.fetching.folder import FolderFetcher
from nodes.peer.fetching.listings import ListingReader
from nodes.peer.fetching.providers import Providers
from nodes.peer.fetching.rate import RateCommand
from nodes.peer.fetching.search import Searches
from nodes.peer.fetching.service_calls import ServiceCalls
from nodes.peer.fetching.stalls import Stalls
from nodes.peer.fetching.tickets import Tickets
from nodes.peer.fetching.transfer_tables import TransferTables
from nodes.peer.fetching.transfer_views import TransferViews
from nodes.peer.fetching.transfers import Transfers
from nodes.peer.fetching.wanted import Orders
from nodes.peer.housekeeping import HOUSEKEEPING_S, Housekeeping
from nodes.peer.keeping.check_command import CheckCommand
from nodes.peer.keeping.copies import Copies
from nodes.peer.keeping.copy_tables import CopyTables
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.drives import Destinations
from nodes.peer.sharing.branches import Branches
from nodes.peer.sharing.exclusions import Exclusions
from nodes.peer.sharing.folders import SharedFolders
from nodes.peer.sharing.listings import Listings
from nodes.peer.sharing.offers import Offers
from nodes.peer.sharing.onward import OnwardShares
from nodes.peer.sharing.receipts import Receipts
from nodes.peer.sharing.services import HostedServices
from nodes.peer.sharing.sources import Sources
from nodes.peer.sharing.tables import HashTable, ServedTable
from nodes.peer.sharing.upload_log import UploadLog
from nodes.peer.sharing.uploads import Uploads
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.tracing.recorder import Traces
from nodes.peer.tracing.table import TraceTable
from nodes.peer.trust.hirep.voter import Voter
from nodes.peer.trust.learning import Learning
from nodes.peer.trust.ledger_votes import LedgerVotes
from nodes.peer.trust.opinions import Opinions
from nodes.peer.trust.scores import Scores
from nodes.peer.trust.sort import OBSERVE_S, Acquaintances, Recommender
from nodes.peer.trust.ticket_table import TicketTable
from nodes.peer.trust.verdicts import Verdicts
from overlay import awake
from overlay.onion.post import Post
from overlay.tasks import Tasks, every
from protocols.blend import Experience
from protocols.hirep.panel import Panel
from protocols.selection import Knowledge
from protocols.sort.circle import Circle

RETRY_S = 2  # for whatever the supernode has yet to be told
SWEEP_S = 30
CROSS_CHECK_S = 10


class Peer:
    def __init__(self, context: Context, post: Post, conduct: Conduct) -> None:
        self.context, self.post, self.tasks = context, post, Tasks()
        self.link = SupernodeLink(context)
        self.downloads = Downloads(DownloadTable(context.db), context.home.quarantine)
        self._traces = Traces(TraceTable(context.db), context.events)
        self._make_sharing(conduct)
        self._make_trust(conduct)
        self._make_fetching()
        names = FileNames(self.offers, self._listings, self.downloads.table, TransferTables(context.db))
        self.peer_views = PeerViews(context, self.link, self.scores, names)
        self._passed_on = PassedOn(context, self.link, self.offers, self.downloads.table, self._opinions)
        self.status = Status(
            context,
            self.link,
            self.offers,
            self.verdicts.tickets,
            self.peer_views,
            self.voter,
            post.relay,
            self._passed_on,
        )
        decrees = Decrees(context, self.link)
        self.invites, self.admin = Invites(context, self.link, decrees), Admin(context, self.link, decrees)
        self.votes = Votes(context, decrees)

    def _make_sharing(self, conduct: Conduct) -> None:
        context, downloads = self.context, self.downloads.table
        self.offers = offers = Offers(context, self.link)
        exclusions = Exclusions()
        self._onward = OnwardShares(context.settings, downloads, offers, exclusions)
        self.downloads.on_verdict(self._onward.review)
        self.downloads.on_gone(self._onward.withdraw)
        self._hashes = HashTable(context.db)
        self.folders = SharedFolders(
            context, exclusions, self._hashes, downloads, offers, self._onward, self.tasks
        )
        self.hosted_services = HostedServices(context, offers)
        receipts = Receipts(ServedTable(context.db), self.link)
        self._listings = Listings(context, offers, self.folders)
        self._branches, self.upload_log = Branches(context, offers), UploadLog(context)
        sources = Sources(offers, self.folders)
        self.uploads = Uploads(
            context, sources, self._listings, self.hosted_services, receipts, self.upload_log, conduct
        )

    def _make_trust(self, conduct: Conduct) -> None:
        context, settings, tickets = self.context, self.context.settings, TicketTable(self.context.db)
        circle, panel = Circle(literal=settings.sort_literal), Panel(threshold=settings.agent_threshold)
        knowledge = Knowledge(Experience(context.id), circle, panel)
        self._acquaintances = Acquaintances(context, circle)
        self._recommender = Recommender(context, self._acquaintances, conduct)
        self.voter = Voter(context, self.post, panel, conduct, self.tasks)
        votes = LedgerVotes(context, self.link, knowledge)
        self._opinions = Opinions(context, votes, knowledge)
        self.scores = Scores(context, self.link, knowledge, votes, self._recommender, self.voter, self.tasks)
        self.learning = Learning(
            context.db, knowledge, self.scores.policy, self._acquaintances, self.voter, tickets
        )
        self.verdicts = Verdicts(context, self.link, tickets, self.learning, conduct, self._traces)

    def _make_fetching(self) -> None:
        context, downloads, verdicts = self.context, self.downloads, self.verdicts
        self.searches = searches = Searches(context, self.link, self.scores, self._opinions)
        self.browser, stalls = Browser(context, searches), Stalls()
        providers = Providers(context, self.scores, stalls)
        tickets = Tickets(context, self.link, verdicts, self._acquaintances)
        self.service_calls = ServiceCalls(context, searches, providers, tickets, verdicts)
        chunks, check = Chunks(context, tickets, stalls), CheckCommand(context.settings)
        fetcher = Fetcher(context.settings, searches, providers, tickets, chunks, check, downloads, verdicts)
        listings, deal_verdicts = ListingReader(context, searches), DealVerdicts(downloads.table, verdicts)
        deals = Deals(searches, listings, providers, tickets, chunks, deal_verdicts)
        self.copies = copies = Copies(context, CopyTables(context.db), downloads.table)
        folders = FolderFetcher(context, listings, providers, deals, copies, downloads, check, self._opinions)
        table = TransferTables(context.db)
        self.orders = Orders(context, searches, self.scores, self._opinions, copies, downloads.table)
        views = TransferViews(context, table, downloads.table, verdicts.tickets)
        destinations = Destinations(lambda: context.live.now.downloads, Fact(context.db, "downloads-seen"))
        self.transfers = Transfers(
            context,
            table,
            self.orders,
            fetcher,
            folders,
            views,
            verdicts,
            destinations,
            self._traces,
            self.tasks,
        )
        self.trace_views = TraceViews(self._traces.table, table, downloads.table, verdicts.tickets)
        self.rate_command = RateCommand(table, downloads, verdicts, deal_verdicts, self.folders, self.offers)
        self._housekeeping = Housekeeping(
            context, table, downloads.table, copies, verdicts.tickets, self._hashes, self.learning
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        handlers = self.context.router.mounted(
            self.link, self.uploads, self._listings, self._branches, self._recommender
        )
        try:
            async with self.tasks as tasks, handlers:
                tasks.start(awake.watch())
                self.folders.start()
                self._onward.start()
                tasks.start(self.link.run())
                tasks.start(every(RETRY_S, self.offers.keep_published, self.offers.changed))
                tasks.start(every(RETRY_S, self.verdicts.deliver, self.verdicts.due))
                tasks.start(every(RETRY_S, self.uploads.sweep))
                tasks.start(every(RETRY_S, self._passed_on.look))
                tasks.start(every(SWEEP_S, self._onward.sweep))
                tasks.start(every(CROSS_CHECK_S, self.link.cross_check))
                tasks.start(every(OBSERVE_S, self._acquaintances.observe))
                tasks.start(every(RETRY_S, self.hosted_services.sweep))
                tasks.start(every(HOUSEKEEPING_S, self._housekeeping.tidy))
                voter = self.voter
                for step in (voter.mailbox.look_after, voter.agent_search.refill, voter.keep_in_touch):
                    tasks.start(every(LOOK_S, step))
                self.transfers.take_up()
                yield
        finally:
            await self.link.leave()
