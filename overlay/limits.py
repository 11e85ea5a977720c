"""What the overlay accepts from anyone. Past a limit comes a quick refusal, never a queue."""

MAX_ENVELOPE_BYTES = 2 * 2**20  # holds a full page of offers or ledger entries
MAX_REPLY_BYTES = 8 * 2**20  # holds the answers to a full batch
MAX_RECORD_BYTES = 2500  # a record is passed on whole, so padding must not make it too large to pass on
MAX_BATCH = 16  # messages in one envelope; a larger batch saves little more
MAX_DEPTH = 16  # our deepest message nests 7 levels
MAX_ITEMS = 1024  # of one array; msgpack allocates for the claimed length before it reads
MAX_FIELDS = 64  # of one map

MAX_SKEW_S = 300  # between two clocks
REPLAY_MEMORY_S = 2 * MAX_SKEW_S  # a future-dated envelope stays fresh this long
REPLAY_WINDOW = 1024  # nonces kept for one sender; far more than it can have in flight

MEMBER_MESSAGES_PER_S = 25_000  # above what one process can send in earnest
STRANGER_ENVELOPES_PER_S = 50  # from one address; a stranger only needs to join
BURST_S = 4  # a quiet sender may save up this many seconds of its rate
MAX_REQUESTS_IN_PROGRESS = 256  # of one sender

BODY_DEADLINE_S = 10  # to deliver an envelope once its headers have come
REPLY_READ_S = 30  # for a caller to take a reply off an open link
CALL_DEADLINE_S = 10  # for an answer, unless the caller names another
CONNECT_DEADLINE_S = 2  # for one address, so that a dead one leaves time for the next
LAST_CONNECT_DEADLINE_S = 8  # for the last address; this covers TLS, at which a busy node is slow
ENVELOPES_IN_FLIGHT = 4  # to one node; further messages wait, and so form batches
GATHER_S = 0.01  # that a request waits for company, at most, and only while another is in flight
SMALL_BULK_BYTES = 64 * 1024  # up to which a bulk answer rides in a batch
MAX_UNSENT_BULK_BYTES = 256 * 2**20  # held for one member that is slow to read them
MAX_WAITING = 4096  # messages queued for one node
IDLE_LINK_S = 60  # the caller hangs up first, so that it never writes to a closing link
SERVED_IDLE_S = IDLE_LINK_S + 15

SILENT_LINK_S = 1.5  # without a sign of life, after a ping or a call that is given up, retires an open link
PING_S = 20  # of silence on an open link; it is closed if half as long brings no answer
MAX_FRAME_BYTES = 64 * 1024  # of a request on an open link; a larger one goes by POST
STRANGER_LINK_S = 10  # for a handshake, and again for a link to carry a member's envelope
MAX_STRANGER_LINKS = 512  # that have not yet; the oldest are closed
MAX_MEMBER_LINKS = 256  # of one member; a folder's chunks can use many
DESCRIPTORS = 65_536
