"""A run's file, the files that belong with it, and the datasets that it was made from."""

import functools
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from hcbids.bids.dataset import SOURCE_LINK, all_files, raw_folders_above, table_folders
from hcbids.bids.files import read_json
from hcbids.bids.inputs.layout import merged_sidecars
from hcbids.bids.inputs.passed_over import nearest, why_not_called
from hcbids.bids.names import PARCELLATION, RESAMPLING, SCAN, Name, is_malformed
from hcbids.errors import HcbidsError

_CONFOUND_TABLES = (".tsv", ".txt", ".csv")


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
        optional = [*RESAMPLING, "echo", "part"]
        if self.name.suffix == "timeseries":
            optional += [*PARCELLATION, "stat", *self.name.processing]
        tables = [path for ending in _CONFOUND_TABLES for path in self._beside(f"*_desc-confounds_*{ending}", optional)]
        usual = (path for path in tables if Name.of(path).suffix in ("timeseries", "regressors"))
        return next((path for path in usual if not _lacks_header(path)), None)

    def near_confounds(self) -> str:
        """Say which files came nearest to being the run's confounds."""
        name = self.name.without([*RESAMPLING, "echo", "part"]).but("timeseries", ".tsv", desc="confounds")
        return self.near(name, "confound|regressors|nuisance", self._own_files())

    def near_masks(self) -> str:
        """Say which masks of the run's scan do not fit it, if there are any."""
        scan = self.name.only(SCAN).entities
        own = [path for path in self._neighbours if Name.of(path).only(SCAN).entities == scan]
        return self.near(self.name.but("mask", ".nii.gz", desc="brain"), "mask", own)

    def near(self, expected: Name, words: str, paths: Iterable[Path]) -> str:
        """Say why the files that have one of these words in their names are not the expected one, the nearest first."""
        wanted = self.path.with_name(str(expected))
        found = [path for path in paths if re.search(words, path.name, re.I) and path.suffix not in (".json", ".svg")]
        found.sort(key=lambda path: (len(Name.of(path).entities.items() ^ expected.entities.items()), path))
        reasons = {path: why_not_called(path, wanted) for path in found}
        if expected.suffix == "timeseries":
            reasons |= {path: "it has no row of column names" for path in found if _lacks_header(path)}
        return nearest(reasons) + (f" If one is this run's, save it as {wanted}." if found else "")

    def _own_files(self) -> set[Path]:
        return {*self._neighbours, *all_files(self.root, self.name.entities["sub"])}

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


def _lacks_header(path: Path) -> bool:
    """Recognise the bare numbers that people cut from a table of confounds for SPM or FSL."""
    with suppress(OSError), path.open("rb") as file:
        return path.suffix != ".tsv" and bool(re.fullmatch(rb"[\d\s.,eE+-]+", file.readline(4096)))
    return False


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
