"""What a program that drives Kith may catch."""


class Error(Exception):
    """One line with the cause and the remedy. `code` is the same in a word, for programs."""

    def __init__(self, message: str, code: str = "failed") -> None:
        super().__init__(message)
        self.code = code


class NotRunning(Error):
    """No daemon answers for that folder."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "not-running")
