"""Logs go to stderr or a file: readable on a terminal, JSON lines elsewhere.

Values are always quoted and escaped, and tracebacks show no variables, so that neither a hostile
name nor a secret can reach the screen through a log.
"""

import logging
import os
import sys
from io import TextIOWrapper
from logging.handlers import RotatingFileHandler
from pathlib import Path

import structlog
from aiohttp.http import HttpProcessingError
from structlog.typing import Processor

from overlay.errors import LocalError
from overlay.system.files import cause_of, create_private

MAX_FILE_BYTES = 10 * 2**20  # after which a new file is begun, and one old one is kept


def configure(level: str, file: Path | None = None) -> None:
    threshold = logging.getLevelNamesMapping()[level.upper()]
    terminal = file is None and sys.stderr.isatty()
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal),
    ]
    render: list[Processor] = (
        [
            structlog.dev.ConsoleRenderer(
                repr_native_str=True, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
            )
        ]
        if terminal
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[*common, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: logging.getLogger("kith"),
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
    )
    # Unlike `print`, a handler outlives a full disk or a closed pipe.
    handler = _to_file(file) if file else logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=common,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *render],
        )
    )
    logging.basicConfig(handlers=[handler], level=max(threshold, logging.WARNING), force=True)
    logging.getLogger("kith").setLevel(threshold)
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)


def _to_file(file: Path) -> logging.Handler:
    try:
        handler = _PrivateFile(file, maxBytes=MAX_FILE_BYTES, backupCount=1, encoding="utf-8")
    except OSError as error:
        raise LocalError(f"cannot write the log {file}: {cause_of(error)}") from None
    sys.excepthook = lambda *failure: structlog.get_logger().error("the daemon failed", exc_info=failure)
    return handler


class _PrivateFile(RotatingFileHandler):
    def _open(self) -> TextIOWrapper:
        if not os.path.exists(self.baseFilename):
            os.close(create_private(Path(self.baseFilename)))
        return super()._open()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each request that is not HTTP, with which anyone could fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
