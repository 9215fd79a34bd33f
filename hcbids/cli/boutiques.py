"""A Boutiques descriptor, generated from the parser.

It names no version of the BIDS execution specification. That allows only its own names of levels and wants a list as
InputDataset, so the invocations that people have saved would no longer be valid.
"""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from hcbids import __version__
from hcbids.bounds import Number
from hcbids.errors import ExitCode

# The ids that the BIDS execution specification reserves.
_RESERVED_IDS = {
    "bids_dir": "InputDataset",
    "out_dir": "OutputLocation",
    "analysis_level": "AnalysisLevel",
    "participant_label": "SubjectLabel",
    "session_id": "SessionLabel",
    "random_seed": "RandomSeed",
    "help": "Help",
    "version": "ToolVersion",
}


def descriptor(parser: argparse.ArgumentParser, levels: list[str]) -> str:
    """Describe a parser's arguments as Boutiques JSON."""
    inputs: list[dict[str, Any]] = [
        _input(action) | ({"value-choices": levels} if action.dest == "analysis_level" else {})
        for action in parser._actions
        if action.default is not argparse.SUPPRESS or action.dest in _RESERVED_IDS
    ]
    content = {
        "name": parser.prog,
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": parser.description,
        "command-line": " ".join([parser.prog, *(item["value-key"] for item in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "Derivatives", "name": "Derivatives", "path-template": "[OUT_DIR]"}],
        "error-codes": [
            {"code": code.value, "description": code.name.replace("_", " ").lower()} for code in ExitCode if code
        ],
    }
    return json.dumps(content, indent=2)


def _input(action: argparse.Action) -> dict[str, Any]:
    item: dict[str, Any] = {
        "id": _RESERVED_IDS.get(action.dest, action.dest),
        "name": action.dest,
        "description": action.help,
        "type": "File" if action.type is Path and action.dest != "out_dir" else "String",
        "optional": bool(action.option_strings),
        "value-key": f"[{action.dest.upper()}]",
    }
    if action.option_strings:
        item["command-line-flag"] = "--help" if action.dest == "help" else action.option_strings[0]
    if action.nargs == 0:
        item["type"] = "Flag"
    if action.nargs == "+":
        item["list"] = True
    if isinstance(action.nargs, int) and action.nargs > 1:
        item |= {"list": True, "min-list-entries": action.nargs, "max-list-entries": action.nargs}
    if action.choices:
        item["value-choices"] = list(action.choices)
    if isinstance(number := action.type, Number):
        item |= {"type": "Number", "integer": number.kind is int, "minimum": number.lowest}
        item |= {"exclusive-minimum": True} if number.above else {}
        item |= {"maximum": number.highest} if math.isfinite(number.highest) else {}
    return item
