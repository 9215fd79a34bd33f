"""A run's file, the files that belong with it, and the datasets that it was made from."""

import functools
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from hcbids.bids.dataset import SOURCE_LINK, raw_folders_above, table_folders
from hcbids.bids.files import read_json
from hcbids.bids.inputs.layout import merged_sidecars
from hcbids.bids.names import PARCELLATION, RESAMPLING, Name, is_malformed
from hcbids.errors import HcbidsError


@dataclass(frozen=True)
class Run:
    """Hold an input file and its dataset's root, with the `problem` that rules it out, if any."""

    path: Path
    root: Path
    problem: str = ""

    @functools.cached_property
    def name(self) -> Name:
        return Name.of(self.path)

    @functools.cached_property
    def _neighbours(self) -> list[Path]:
        return sorted(self.path.parent.glob("[!.]*"))

    def uri(self, path: Path) -> str:
        """Return the BIDS URI by which outputs cite a file of this dataset."""
        return f"bids:{SOURCE_LINK}:{path.relative_to(self.root).as_posix()}"

    def confounds(self) -> Path | None:
        """Find the run's table of confounds.

        It is never a sibling run's: only entities that the run's own table can lack may differ.
        """
        tables = self._beside("*_desc-confounds_*.tsv", (*RESAMPLING, "echo", "part"))
        return next((path for path in tables if Name.of(path).suffix in ("timeseries", "regressors")), None)

    def mask(self) -> Path | None:
        """Find the run's brain mask, or else its BOLD mask."""
        optional = ("res", "echo", "part", *self.name.processing)
        masks = [path for kind in ("brain", "bold") for path in self._beside(f"*_desc-{kind}_mask.nii*", optional)]
        return next(iter(masks), None)

    def companions(self, *patterns: str) -> list[Path]:
        """List the files of the scan that a series was extracted from, the best fitting first."""
        optional = (*RESAMPLING, *PARCELLATION, "stat", *self.name.processing)
        return [path for pattern in patterns for path in self._beside(pattern, optional)]

    def companion(self, *patterns: str) -> Path | None:
        """Return the first of `companions`, or None."""
        return next(iter(self.companions(*patterns)), None)

    def _beside(self, pattern: str, optional: Iterable[str]) -> list[Path]:
        run_name = self.name.without(["desc"])
        required = run_name.without(optional).entities.items()
        names = {path: Name.of(path).without(["desc"]).entities for path in self._neighbours if path.match(pattern)}
        fitting = [
            path for path, entities in names.items() if required <= entities.items() <= run_name.entities.items()
        ]
        return sorted(
            fitting, key=lambda path: (is_malformed(path), -len(names[path]), "regressors" in path.name, path.name)
        )

    @functools.cached_property
    def metadata(self) -> dict[str, Any]:
        """Read the run's sidecar, over those that it inherits from."""
        return merged_sidecars(self.name, self.folders)

    @property
    def folders(self) -> list[Path]:
        """List the folders from the run's own up to the dataset's."""
        return [folder for folder in self.path.parents if folder.is_relative_to(self.root)]


_NESTED = ("sourcedata/raw", "sourcedata", "rawdata")


def with_sources(root: Path) -> list[Path]:
    """List a dataset, then those that it links to or lies in, and then theirs."""
    found = {root.resolve(): root}
    waiting = [root]
    for dataset in waiting:
        for folder in _neighbours(dataset):
            with suppress(OSError, ValueError, RuntimeError):  # a link may hold anything
                if folder.is_dir() and folder.resolve() not in found:
                    found[folder.resolve()] = folder.resolve()
                    waiting.append(folder.resolve())
    return list(found.values())


def _neighbours(dataset: Path) -> list[Path]:
    # As the path was typed too, since derivatives/ may be a link to another disk.
    above = raw_folders_above(Path(os.path.normpath(dataset)))
    return [*_links(dataset), *above, *table_folders(dataset), *(dataset / name for name in _NESTED)]


def _links(dataset: Path) -> list[Path]:
    """List the local folders among the description's DatasetLinks and SourceDatasets."""
    try:
        description = read_json(dataset / "dataset_description.json")
    except HcbidsError:
        return []
    links, sources = description.get("DatasetLinks"), description.get("SourceDatasets")
    addresses = [links.get("raw"), *links.values()] if isinstance(links, dict) else []
    if isinstance(sources, list):
        addresses += [source.get("URL") for source in sources if isinstance(source, dict)]
    folders = []
    for address in addresses:
        if isinstance(address, str) and address:
            with suppress(ValueError):
                parts = urlsplit(address)
                if parts.scheme == "file":
                    host = "" if parts.netloc == "localhost" else parts.netloc  # file://../raw is a relative path
                    folders.append(dataset / unquote(host + parts.path))
                elif not parts.scheme:
                    folders.append(dataset / address)
    return folders
