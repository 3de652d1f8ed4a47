"""Structured logs on standard error: JSON lines, or plain columns at a terminal."""

import logging
import sys

import structlog
from structlog.typing import Processor

# These report at length what the daemon reports in a line. Sources and the broker quieten their own.
_TALKATIVE = {
    "apscheduler": logging.ERROR,
    "uvicorn": logging.WARNING,
    "mqtt": logging.ERROR,
}


def configure_logging(level: str = "info") -> None:
    stamps: list[Processor] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    # Tracebacks are plain text in both forms, since richer ones show local variables and so secrets.
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        formatter(
            foreign_pre_chain=stamps,
            processors=[formatter.remove_processors_meta, structlog.processors.format_exc_info, renderer],
        )
    )
    # Only our own loggers go below "info": other libraries' debug lines hold packets and passwords.
    threshold = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(threshold, logging.INFO), force=True)
    logging.getLogger("pumphouse").setLevel(threshold)
    logging.captureWarnings(True)
    for name, least in _TALKATIVE.items():
        logging.getLogger(name).setLevel(least)
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *stamps, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
