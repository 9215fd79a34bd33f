"""What other pipelines write beside an extracted series: censored volumes, motion, the TR and joined runs."""

import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import SCAN, Name
from hcbids.bids.tables.reader import is_number, read_table
from hcbids.errors import HcbidsError, collected_warnings, counted, warn

# Those of giga_connectome and of HALFpipe.
_MEAN_MOTION = ("MeanFramewiseDisplacement", "FDMean")
# XCP-D censors on the first where it has filtered the motion.
DISPLACEMENT_COLUMNS = ("framewise_displacement_filtered", "framewise_displacement")
_CPAC_DISPLACEMENT = "framewise_displacement_power"
SCRUBBED_COUNT = "NumberOfVolumesDiscardedByMotionScrubbing"
_SPIKES = "motion_outlier"


@dataclass(frozen=True)
class Companions:
    """The files that came with an extracted series.

    `outliers` is XCP-D's or AFNI's table, `motion` XCP-D's or C-PAC's, and `metadata` the sidecar.
    """

    outliers: Path | None
    motion: Path | None
    metadata: dict[str, Any]

    @classmethod
    def of(cls, run: Run) -> "Companions":
        """Find a run's companions, and only warn if its sidecar is faulty."""
        try:
            metadata = run.metadata
        except HcbidsError as error:  # a series needs no sidecar
            warn(f"The TR and motion are not known: {error}")
            metadata = {}
        return cls(run.companion("*_outliers.tsv", "*_censor.1D"), motion_table(run), metadata)

    @property
    def stated_motion(self) -> float | None:
        return next((value for key in _MEAN_MOTION if (value := self._number(key)) is not None), None)

    @property
    def repetition_time(self) -> float | None:
        # HALFpipe, whose sidecars have a Setting, has written seconds as the frequency.
        frequency = None if "Setting" in self.metadata else self._number("SamplingFrequency")
        return self._number("RepetitionTime") or (1 / frequency if frequency else None)

    def positions(self, series: Path, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Say which volume of the scan each row is, and which volumes were flagged."""
        flags = (
            _column(self.outliers, "denoising", "framewise_displacement", "outlier", "outliers")
            if self.outliers
            else np.zeros(rows)
        )
        if not np.isin(flags, (0, 1)).all():
            raise HcbidsError(f"{self.outliers} must hold only 0 and 1. Copy or make it again.")
        flagged = flags == (0 if self.outliers and self.outliers.suffix == ".1D" else 1)  # AFNI marks what it keeps
        if rows not in (flagged.size, (~flagged).sum()):
            raise HcbidsError(
                f"{series} has {rows} rows, but {self.outliers} has {flagged.size} volumes, {flagged.sum()} of them "
                "flagged, so its interpolated volumes cannot be found. Restore both from one run of the pipeline."
            )
        return np.arange(rows) if rows == flagged.size else np.flatnonzero(~flagged), flagged

    def scrubbed(self, run: Run, rows: int) -> np.ndarray:
        """Mark the rows that HALFpipe flattened by spike regressors, and warn of scrubbing that cannot be placed."""
        setting, marks = self.metadata.get("Setting"), np.zeros(rows, bool)
        if _SPIKES in str([isinstance(setting, dict) and setting.get("ConfoundsRemoval")]):
            try:
                return _spikes(run, rows)
            except HcbidsError as error:
                share = self._number("FDPerc")
                count = "Some volumes" if share is None else f"About {round(share * rows / 100)} volumes"
                warn(
                    f"{count} of {run.path.name} were scrubbed by spike regressors. Any that are not wholly flat count "
                    f"as data, and can look like an interaction. {error}"
                )
        elif dropped := self.dropped(rows):
            warn(
                f"{run.path.name} lacks {counted(dropped, 'scrubbed volume')}, and no file says which. Its rows are "
                "taken as consecutive, which matters only to estimators over time."
            )
        return marks

    def dropped(self, rows: int) -> int:
        """Count the volumes that were scrubbed from unknown places."""
        with collected_warnings():
            motion = None if self.outliers else read_displacement(self.motion)
        return int(self._number(SCRUBBED_COUNT) or (0 if motion is None else max(0, motion.size - rows)))

    def _number(self, key: str) -> float | None:
        value = self.metadata.get(key)
        return float(value) if isinstance(value, int | float) and 0 <= value < np.inf else None


def motion_table(run: Run) -> Path | None:
    """Find the table of a run's motion. C-PAC writes several, of which one has the displacement of each volume."""
    tables = run.companions("*_motion.tsv", "*_desc-FDPower_motion.1D")
    for path in tables if len(tables) > 1 else ():
        with suppress(HcbidsError), collected_warnings():
            _column(path, *DISPLACEMENT_COLUMNS, _CPAC_DISPLACEMENT)
            return path
    return next(iter(tables), None)


def read_displacement(path: Path | None) -> np.ndarray | None:
    """Read each volume's framewise displacement, and only warn if the table is faulty."""
    try:
        return _column(path, *DISPLACEMENT_COLUMNS, _CPAC_DISPLACEMENT) if path else None
    except HcbidsError as error:
        warn(f"Motion is not reported: {error}")
        return None


def _spikes(run: Run, rows: int) -> np.ndarray:
    """Read the motion outliers from the fMRIPrep output that HALFpipe keeps beside its own."""
    path = run.name.only(SCAN).but("timeseries", ".tsv", desc="confounds").path(run.root.parent / "fmriprep")
    if not os.path.lexists(path):
        raise HcbidsError(f"To censor them, put fMRIPrep's confounds at {path}.")
    table = read_table(path).with_header()
    if len(table.rows) < rows:
        raise HcbidsError(f"{path} has fewer rows than the series. Restore the table of this run.")
    places = [place for place, title in enumerate(table.header) if title.startswith(_SPIKES)]
    return (table.numbers(places) == 1).any(axis=1)[-rows:]  # dummy scans were cut from the start


def _column(path: Path, *names: str) -> np.ndarray:
    """Read the first of these columns that the table has, or its only one if it has no header."""
    table = read_table(path)
    table = table if is_number(table.rows[0][0]) else table.with_header()
    place = table.find(*names) if table.header else 0 if len(table.rows[0]) == 1 else None
    if place is None:
        raise HcbidsError(f"{path} has no column {names[1]}. Give its column that name, or restore the file.")
    return table.numbers([place])[:, 0]


_JOINED_OVER = ("run", "dir", "acq")
_COMPARED_REGIONS, _SAME_CORRELATION = 4, 0.999


def joined_series(paths: Iterable[Path], read: Callable[[Path], np.ndarray]) -> set[Path]:
    """Find the series that are other runs joined.

    They lack the run entities of others, and hold the volumes of at least one of those.
    """
    families = defaultdict(list)
    for path in paths:
        families[Name.of(path).without(_JOINED_OVER).stem].append((path, Name.of(path).entities.items()))
    joined = set()
    for family in families.values():
        values = functools.cache(functools.partial(_volumes, read))
        for path, entities in family:
            parts = [other for other, other_entities in family if entities < other_entities]
            if any(_contains(values(path), values(part)) for part in parts):
                joined.add(path)
    return joined


def _volumes(read: Callable[[Path], np.ndarray], path: Path) -> np.ndarray:
    with suppress(HcbidsError), collected_warnings():  # its own job reports a faulty one
        values = read(path)
        return values[~np.isnan(values).all(axis=1)]
    return np.empty((0, 0))


def _contains(whole: np.ndarray, part: np.ndarray) -> bool:
    """Say whether one series holds the volumes of another.

    This goes by correlation, since the runs may have been rounded or standardised before they were joined.
    """
    if whole.shape[1] != part.shape[1] or not 2 < len(part) <= len(whole):
        return False
    with np.errstate(all="ignore"):
        regions = np.flatnonzero(part.std(axis=0) > 0)[:_COMPARED_REGIONS]
        stretches, part_values = sliding_window_view(whole[:, regions], len(part), axis=0), part[:, regions].T
        centred = part_values - part_values.mean(axis=1, keepdims=True)
        correlations = (
            np.einsum("srv,rv->sr", stretches, centred) / stretches.std(axis=2) / part_values.std(axis=1) / len(part)
        )
    return bool(regions.size and (np.abs(correlations - 1) < 1 - _SAME_CORRELATION).all(axis=1).any())
