"""The view: which regions and rows of a run are analysed. Whatever reads a series gets it through this."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcbids.bids.names import digest
from hcbids.connectome import Regions
from hcbids.connectome.series import RunFacts
from hcbids.errors import UsageError, in_python, option, warn

_HIGHEST_REGION = 1_000_000


@dataclass(frozen=True)
class View:
    """The regions, counted from 1, and the number of leading volumes. Whichever is not given keeps all."""

    rois: tuple[int, ...] = ()
    max_volumes: int | None = None

    @classmethod
    def parse(cls, rois: list[str] | None, max_volumes: int | None) -> "View":
        """Make the view that the options ask for."""
        chosen: set[int] = set()
        for part in filter(None, re.split(r"[,\s]+", ",".join(rois or []))):
            found = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
            if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= _HIGHEST_REGION:
                raise UsageError(
                    f"Cannot read '{part}' in {option('rois')}. Count from 1, as in 1-61 or 1-10,15,20-30."
                )
            chosen.update(range(int(found[1]), int(found[2] or found[1]) + 1))
        return cls(tuple(sorted(chosen)), max_volumes)

    @classmethod
    def of(cls, sidecar: dict[str, Any]) -> "View":
        """Return the view that a sidecar's `description` is of."""
        return cls.parse(sidecar["Rois"] and [sidecar["Rois"]], sidecar["MaxVolumes"])

    @property
    def rois_text(self) -> str | None:
        if not self.rois:
            return None
        stretches = np.split(self.rois, np.flatnonzero(np.diff(self.rois) > 1) + 1)
        return ",".join(f"{stretch[0]}-{stretch[-1]}" if stretch.size > 1 else str(stretch[0]) for stretch in stretches)

    @property
    def label(self) -> str:
        """Return what it adds to the desc- entity of a file's name."""
        rois = self.rois_text or ""
        regions = f"X{digest(rois, 8)}" if "," in rois else rois.replace("-", "to")
        return (f"Rois{regions}" if rois else "") + (f"Vols{self.max_volumes}" if self.max_volumes else "")

    @property
    def description(self) -> dict[str, Any]:
        """Return what sidecars say of it, which is also what fingerprints and the cache know it by."""
        return {"Rois": self.rois_text, "MaxVolumes": self.max_volumes}

    def regions(self, regions: Regions) -> Regions:
        """Return the regions that are analysed, given those of the whole series."""
        return regions.take(self._columns(len(regions.names)))

    def shape(self, volumes: int, regions: int) -> tuple[int, int]:
        """Return the shape that it makes of a series' shape."""
        return self._rows(volumes).size, self._columns(regions).size

    def apply(self, series: np.ndarray) -> np.ndarray:
        """Return the volumes x regions that are analysed."""
        # The layout in memory decides the order of sums, and so a weight's last bit.
        return series[self._rows(len(series))][:, self._columns(series.shape[1])]

    def facts(self, facts: RunFacts, region_names: Sequence[str]) -> RunFacts:
        """Return what is known of the analysed rows, and of these regions."""
        kept_volumes = facts.kept_volumes[self._rows(facts.kept_volumes.size)]
        return replace(facts, kept_volumes=kept_volumes, region_names=tuple(region_names))

    def warn_if_short(self, volumes: int) -> None:
        """Warn of a run that has fewer volumes than it is to be cut to."""
        if self.max_volumes and volumes < self.max_volumes:
            where = "" if in_python() else "at the group level, "
            warn(
                f"The run has only {volumes} volumes, fewer than {option('max_volumes', self.max_volumes)}; "
                f"{where}{option('min_volumes', self.max_volumes)} leaves it out."
            )

    def _rows(self, volumes: int) -> np.ndarray:
        return np.arange(volumes)[: self.max_volumes]

    def _columns(self, regions: int) -> np.ndarray:
        if self.rois and self.rois[-1] > regions:
            raise UsageError(f"{option('rois')} goes up to {self.rois[-1]}, but there are {regions} regions. Lower it.")
        return np.array(self.rois) - 1 if self.rois else np.arange(regions)
