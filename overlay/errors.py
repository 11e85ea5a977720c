"""Errors, split by whose fault they are, because trust depends on it.

Each reads as one line that a person can act on.
"""


class KithError(Exception):
    """Something failed in a way that Kith expects and can explain."""


class LocalError(KithError):
    """The cause is on this machine: what its owner typed, its settings, its ports."""


class StorageError(LocalError):
    """Our disk would not take a write. What was stored before is whole."""


class Malformed(KithError):
    """Bytes are not what they claim to be. Nobody can be blamed, since nobody is proven to have sent them."""


class Forged(Malformed):
    """A signature does not hold."""


class Misconduct(KithError):
    """The other side broke its signed word. The only error that costs it trust."""


class Refused(KithError):
    """A request was declined; `reason` says why and `retry_after` when to ask again, in seconds."""

    def __init__(self, reason: str, detail: str, retry_after: float | None = None) -> None:
        super().__init__(detail)
        self.reason = reason
        self.retry_after = retry_after


class Unreachable(KithError):
    """No answer came, so the request may or may not have taken effect."""
