"""Messages, progress bars and the log file."""

import logging
import os
import socket
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, TypeVar

from hcbids import __version__
from hcbids.errors import HcbidsWarning

Item = TypeVar("Item")

log = logging.getLogger("hcbids")

# The level of what the log file always gets, and the console in a dry run.
DETAIL = 15
_SECONDS_BETWEEN_LINES = 30
_command: ContextVar[str] = ContextVar("command", default="")


def command_line() -> str:
    """Return the command that is running, or nothing outside one."""
    return _command.get()


@contextmanager
def using_command_line(command: str) -> Iterator[None]:
    """Have `command_line` return this command within the block."""
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


class _Console(logging.Handler):
    """A handler that sends news to standard output, and warnings and errors to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        is_news = record.levelno < logging.WARNING
        stream = sys.stdout if is_news else sys.stderr
        encoding = stream.encoding or "utf-8"
        text = ("" if is_news else f"{record.levelname.capitalize()}: ") + record.getMessage()
        with suppress(OSError):
            tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream)
            stream.flush()


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failed write, since a full disk is reported by the write that matters."""


@contextmanager
def logging_to_console(command: str, verbose: bool = False) -> Iterator[None]:
    """Send messages and warnings to the console, and to the log file once there is one."""
    log.setLevel(logging.DEBUG)
    log.propagate = False
    outer = log.handlers
    # The buffer keeps what is said before the output folder is known to be ours.
    log.handlers = [_Console(DETAIL if verbose else logging.INFO), BufferingHandler(sys.maxsize)]
    log.debug("hcbids %s: %s", __version__, command)
    for library in ("matplotlib", "fontTools"):
        logging.getLogger(library).setLevel(logging.ERROR)
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            log.warning("%s", message)

    try:
        with warnings.catch_warnings(), using_command_line(command):
            warnings.simplefilter("ignore", FutureWarning)
            warnings.showwarning = show
            yield
    finally:
        for handler in log.handlers:
            with suppress(OSError):
                handler.close()
        log.handlers = outer


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Show warnings as usual, and keep them too."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", HcbidsWarning)
        show = warnings.showwarning

        def record(message: Warning | str, *details: Any, **more: Any) -> None:
            if str(message) not in messages:
                messages.append(str(message))
            show(message, *details, **more)

        warnings.showwarning = record
        yield messages


def start_log_file(out_dir: Path, level: str) -> None:
    """Log to a new file in OUT_DIR/logs from now on, starting with what was said so far."""
    path = out_dir / "logs" / f"{time.strftime('%Y%m%dT%H%M%S')}_{level}_{socket.gethostname()}_{os.getpid()}.log"
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        for earlier in log.handlers:
            for record in getattr(earlier, "buffer", []):
                handler.handle(record)
        log.handlers = [*(kept for kept in log.handlers if isinstance(kept, _Console)), handler]


def log_pointer() -> str:
    """Return a sentence to end a message with, if there is a log file."""
    return "".join(
        f" The traceback is in {handler.baseFilename}." for handler in log.handlers if isinstance(handler, _LogFile)
    )


def progress(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    """Yield the items and show progress: a moving bar on a terminal, and a line every half minute in a log."""
    from tqdm import tqdm

    if sys.stderr.isatty():
        with tqdm(items, title, total, leave=False, delay=0.2, mininterval=0.2, maxinterval=600) as bar:
            yield from bar
        return
    start = said = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if (now := time.monotonic()) - said > _SECONDS_BETWEEN_LINES and done < total:
            said, left = now, tqdm.format_interval((now - start) / done * (total - done))
            with suppress(OSError):
                print(f"{title}: {done:,} of {total:,}; about {left} left.", file=sys.stderr, flush=True)


def table_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out cells in left-aligned columns."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
