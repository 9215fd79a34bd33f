"""Labels of participants, sessions and tasks, typed out or listed in a file."""

import argparse
import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from hcbids.errors import ExitCode, HcbidsError

_REMEDY = "Give a text file with one label on each line, or the labels themselves."


def chosen_labels(arguments: argparse.Namespace) -> tuple[list[str], list[str], list[str]]:
    """Return the participants, sessions and tasks that the flags choose."""
    return (
        labels_in(arguments.participant_label, "--participant-label"),
        labels_in(arguments.session_id, "--session-id"),
        labels_in(arguments.task_id, "--task-id"),
    )


def labels_in(words: Sequence[str] | None, flag: str) -> list[str]:
    """Return the labels that a flag was given, with each file replaced by its lines."""
    return [label for word in words or () for label in (_read(Path(word), flag) if _is_file(word) else [word])]


def _is_file(word: str) -> bool:
    """Tell a path from a label. A plain word is a label even where a file has that name, and labels may hold dots."""
    if Path(word).is_dir() or word.endswith("/"):
        return False
    return bool(re.search(r"[/\\]|\.(txt|tsv|csv)$", word, re.IGNORECASE)) or ("." in word and Path(word).is_file())


def _read(path: Path, flag: str) -> list[str]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise HcbidsError(f"{flag} cannot read {path}: {error.strerror}. {_REMEDY}", ExitCode.NO_INPUT) from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    labels = [line.strip() for line in text.splitlines() if line.strip()]
    if not labels:  # no labels would choose everything
        raise HcbidsError(f"{path}, given to {flag}, is empty. {_REMEDY}", ExitCode.NOTHING_SELECTED)
    for label in labels:
        if not re.fullmatch(r"[\w.+-]+/?", label):
            raise HcbidsError(f"{path}, given to {flag}, has the line {label[:40]!r}, which is no label. {_REMEDY}")
    return labels
