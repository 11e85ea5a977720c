"""The schema of `ledger.db`. To change it, append a migration."""

MIGRATIONS = [
    """
    CREATE TABLE entries (
        position INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, signer BLOB NOT NULL,
        authority BLOB NOT NULL, number INTEGER NOT NULL, previous BLOB, ticket BLOB,
        counts INTEGER NOT NULL, signed BLOB NOT NULL
    );
    CREATE INDEX entries_by_ticket ON entries (ticket);
    CREATE INDEX entries_by_previous ON entries (previous);
    CREATE INDEX entries_by_number ON entries (authority, number);
    CREATE TABLE cursors (supernode BLOB PRIMARY KEY, position INTEGER NOT NULL, digest BLOB);
    CREATE TABLE tips (
        digest BLOB PRIMARY KEY, signer BLOB NOT NULL, authority BLOB NOT NULL, number INTEGER NOT NULL,
        lamport INTEGER NOT NULL
    );
    CREATE TABLE grants (digest BLOB PRIMARY KEY, holder BLOB NOT NULL, accepted BLOB);
    CREATE TABLE deals (
        ticket BLOB PRIMARY KEY, provider BLOB NOT NULL, downloader BLOB NOT NULL, service TEXT,
        content BLOB NOT NULL, issued INTEGER NOT NULL, size INTEGER NOT NULL, moved INTEGER NOT NULL,
        outcome TEXT, grounds TEXT NOT NULL, judgement BLOB NOT NULL, at_stake INTEGER NOT NULL,
        lamport INTEGER NOT NULL, digest BLOB NOT NULL
    );
    CREATE INDEX deals_by_pair ON deals (provider, downloader, service, lamport) WHERE at_stake > 0;
    CREATE INDEX deals_by_outcome ON deals (provider, outcome, lamport) WHERE at_stake > 0;
    CREATE INDEX deals_by_downloader ON deals (downloader, lamport);
    CREATE TABLE votes (
        account BLOB NOT NULL, rater BLOB NOT NULL, provider BLOB NOT NULL, service TEXT,
        good INTEGER NOT NULL, examined INTEGER NOT NULL, lamport INTEGER NOT NULL, digest BLOB NOT NULL,
        PRIMARY KEY (account, rater)
    );
    CREATE INDEX votes_by_provider ON votes (provider, lamport);
    CREATE INDEX votes_by_age ON votes (account, lamport, digest);
    CREATE TABLE reps (account BLOB PRIMARY KEY, credence REAL NOT NULL, rep TEXT NOT NULL)
    """,
]
