"""What both commands share: their kind of parser, and one message and exit code for whatever ends them."""

import argparse
import difflib
import logging
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from hcbids.errors import ExitCode, HcbidsError
from hcbids.runtime.console import log_pointer, speaking

log = logging.getLogger(__name__)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(ExitCode.USAGE, f"Error: {message}{'.' * (not message.endswith('?'))} See `{self.prog} --help`.\n")

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_args(list(map(_hyphenated, sys.argv[1:] if args is None else args)), namespace)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, and suggest a flag for a mistyped one.

        A subcommand's parser is called through this, and only it knows its flags.
        """
        arguments, unknown = super().parse_known_args(args, namespace)
        flags = list(self._option_string_actions)
        for word in [word.partition("=")[0] for word in unknown if word.startswith("-")]:
            if close := [flag for flag in flags if flag.startswith(word)] or difflib.get_close_matches(word, flags):
                self.error(f"unrecognized arguments: {word}. Did you mean {close[0]}?")
        return arguments, unknown


def _hyphenated(word: str) -> str:
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value if word.startswith("--") else word


def guarded(command: Callable[[], int], words: Sequence[str], verbose: bool = False) -> int:
    if threading.current_thread() is threading.main_thread():
        # Schedulers end a job with SIGTERM; it should stop as cleanly as on Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with speaking(shlex.join(words), verbose):
        try:
            return int(command())
        except HcbidsError as error:
            log.debug("Traceback", exc_info=True)
            log.error("%s%s", error, log_pointer() if error.__cause__ else "")
            return int(error.exit_code)
        except KeyboardInterrupt:
            log.error("Interrupted. Run the same command again to resume.")
            return ExitCode.INTERRUPTED
        except MemoryError:
            log.error("The memory ran out. Ask for more, or lower --nprocs.")
        except OSError as error:
            log.debug("Traceback", exc_info=True)
            log.error("%s. Check the path and its permissions.", error)
        except Exception as error:
            log.debug("Traceback", exc_info=True)
            log.error("Unexpected %s: %s. Please report it, with the log in OUT_DIR/logs.", type(error).__name__, error)
        return ExitCode.FAILURE
