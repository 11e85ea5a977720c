"""A request declares its kind, its reply and who may send it.

    class AskTicket(Request[Granted], kind="ticket.ask", needs="searcher"): ...

The overlay does not know what `needs` means; it hands the word to the node's gate.
"""

from typing import Any, ClassVar, Generic, TypeVar

from overlay.codec import Model

Reply = TypeVar("Reply", bound=Model | bytes, covariant=True)

ANYONE = "anyone"

KINDS: dict[str, type["Request[Any]"]] = {}


class Done(Model):
    """The reply that says only yes."""


class Request(Model, Generic[Reply]):
    """`Request[bytes]` is answered in bulk: raw bytes after the signed reply, over the pinned link."""

    kind: ClassVar[str]
    needs: ClassVar[str]
    reply: ClassVar[type[Model] | type[bytes]]
    alone: ClassVar[bool]  # never batched, since it is slow, or must not wait for what is
    unsigned: ClassVar[bool]  # on an open link, and so is its answer; its handler must never wait
    one_way: ClassVar[bool]  # on an open link it is unsigned, and not answered

    def __init_subclass__(
        cls,
        kind: str = "",
        needs: str = "",
        alone: bool = False,
        unsigned: bool = False,
        one_way: bool = False,
    ) -> None:
        super().__init_subclass__()
        if not kind:  # pydantic makes a subclass for each `Request[...]`
            return
        if kind in KINDS or not needs:
            raise TypeError(f"{cls.__name__} must have a kind of its own and say who may send it")
        (cls.reply,) = cls.__pydantic_generic_metadata__["args"]
        cls.kind, cls.needs, cls.alone = kind, needs, alone
        cls.unsigned, cls.one_way = unsigned or one_way, one_way
        KINDS[kind] = cls

    def bulk_limit(self) -> int:
        """The most raw bytes that an honest answer holds."""
        return 0
