"""group/index.html: every analysis in the folder, with its settings and its verdict."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.names import Name
from hcbids.errors import HcbidsError
from hcbids.figures.page import Block, heading, links, page_bytes, paragraph, table
from hcbids.group.output.names import last_sidecars

_PAGES = {"scores": "report", "cohort": "report", "sets": "sets"}
_SETTINGS = {
    "LabelColumn": "label",
    "OutcomeColumn": "outcome",
    "Term": "term",
    "ClusterThreshold": "cluster threshold",
    "Classes": "classes",
    "ChangeBetween": "change between",
    "Conditions": "conditions",
    "StimulusRegressed": "stimulus regressed",
    "TestEdges": "digest of the stated edges",
    "SeedRegions": "seeds",
    "Estimators": "estimators",
    "Orders": "orders",
    "Classifiers": "classifiers",
    "Regressors": "regressors",
    "SelectEdges": "selected edges",
    "CrossValidation": "cross-validation",
    "SiteColumn": "site",
    "FamilyColumn": "family",
    "Covariates": "covariates",
    "MaxMeanFD": "highest mean FD",
    "MinVolumes": "fewest volumes",
    "Permutations": "permutations",
    "RandomSeed": "seed",
    "Selection": "selection",
    "Filter": "filter",
    "ParticipantsFile": "participants file",
}


def write_index(out_dir: Path) -> None:
    """Write the page from the sidecars that are in the folder now."""
    folder = out_dir / "group"
    blocks = [paragraph("Each p-value holds for its own analysis. Report all that were run.", "note")]
    for path in sorted([*last_sidecars(out_dir), *folder.glob("*_sets.json")]):
        with suppress(HcbidsError):  # another job may be replacing it
            blocks += _entry(folder, Name.of(path), files.read_json(path))
    files.write_bytes(folder / "index.html", page_bytes("Analyses", blocks, folder))


def _entry(folder: Path, name: Name, sidecar: dict[str, Any]) -> list[Block]:
    page = str(name.but(_PAGES[name.suffix], ".html"))
    settings = [(title, text) for key, title in _SETTINGS.items() if (text := _text(sidecar.get(key)))]
    return [
        heading(sidecar.get("AnalysisName") or f"{name.get('label') or 'one cohort'} ({name.get('id')})"),
        paragraph(sidecar.get("Verdict", ""), "verdict"),
        table([], [*settings, ("files", f"{name.without(['stat', 'desc']).stem}_*")]),
        *([links("", [("Report", page)], "")] if (folder / page).exists() else []),
    ]


def _text(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {text}" for key, item in value.items() if (text := _text(item)))
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "" if value is None else str(value)
