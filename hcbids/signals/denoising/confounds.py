"""Regressors and censored volumes from a confounds table, as nilearn's strategies define them.

nilearn's own loader is not used, since it finds the table by itself and may take another run's.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hcbids.bids.files import read_json
from hcbids.bids.names import sidecar_of
from hcbids.bids.tables.reader import column_key, read_table
from hcbids.errors import ExitCode, HcbidsError, listing, warn

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_TISSUES = ("csf", "white_matter")
_HEAD_RADIUS_MM = 50
SCRUB_FD = 0.5
SCRUB_DVARS = 1.5
_SHORTEST_SEGMENT = 5


def _expanded(names: Sequence[str]) -> list[str]:
    return [name + term for name in names for term in ("", "_derivative1", "_power2", "_derivative1_power2")]


class Confounds:
    """Read a run's table of confounds, which must have a row for each volume."""

    def __init__(self, path: Path, volumes: int) -> None:
        self.path = path
        self._table = read_table(path).with_header()
        self._places = {column_key(name): place for place, name in enumerate(self._table.header)}
        if len(self._table.rows) != volumes:
            raise HcbidsError(
                f"{path} has {len(self._table.rows)} rows, but the image has {volumes} volumes. "
                "Use the whole image, with --dummy-scans; or cut from the table "
                "the very rows that were cut from the image."
            )

    def starting(self, prefix: str) -> list[str]:
        """List the columns whose names start with a prefix."""
        return [name for name in self._places if name.startswith(prefix)]

    def require(self, names: Sequence[str], purpose: str) -> None:
        """Refuse a table that lacks any of these columns, and say what needs them."""
        if missing := [name for name in names if column_key(name) not in self._places]:
            # The plain columns first: they say more than a run of their derivatives.
            missing.sort(key=lambda name: name.endswith(("_derivative1", "_power2")))
            raise HcbidsError(
                f"{self.path} lacks columns that {purpose} needs: {listing(missing, 32)}. Choose from its columns "
                f"with --confound-columns ({listing(self._table.header, 8)}), or, if the image is "
                "denoised already, use --denoise-strategy none."
            )

    def values(self, names: Sequence[str]) -> np.ndarray:
        """Read these columns as volumes x columns, with NaN for n/a."""
        return self._table.numbers([self._table.require(name, ExitCode.BAD_DATA) for name in names])

    def strategy_columns(self, strategy: str) -> list[str]:
        """Name the motion, tissue and drift columns that a strategy regresses out."""
        if strategy == "none":
            return []
        tissues = {"simple": list(_TISSUES), "scrubbing": _expanded(_TISSUES)}.get(strategy) or self._compcor()
        return [*_expanded(_MOTION), *tissues, *self.starting("cosine")]

    def _compcor(self) -> list[str]:
        """Name the anatomical components of the combined mask. Only the sidecar tells the masks apart."""
        anatomical = [name for name in self._places if re.fullmatch(r"a_?comp_?cor_?\d+", name)]
        combined = []
        if anatomical:
            sidecar = sidecar_of(self.path)
            if not sidecar.exists():
                raise HcbidsError(
                    f"{sidecar} is missing, and only it tells which CompCor columns come from which mask. "
                    "Restore it, or name the columns with --confound-columns."
                )
            about = {key.casefold(): value for key, value in read_json(sidecar).items() if isinstance(value, dict)}
            combined = [name for name in anatomical if about.get(name, {}).get("Mask") == "combined"]
        chosen = combined or [*anatomical, *self.starting("w_comp_cor"), *self.starting("c_comp_cor")]
        if chosen and not combined:
            warn(
                f"{self.path} names no CompCor components of the combined mask; all {len(chosen)} anatomical "
                "ones are used."
            )
        if 0 < len(chosen) < 5:
            warn(f"{self.path} has only {len(chosen)} anatomical CompCor components; five or more are usual.")
        return chosen or ["a_comp_cor_00"]

    def displacement(self) -> np.ndarray | None:
        """Return framewise displacement in mm, computed as by Power et al. where the table has only the motion."""
        if "framewise_displacement" in self._places:
            return self.values(["framewise_displacement"])[:, 0]
        if not self._places.keys() >= set(_MOTION):
            return None
        steps = np.abs(np.diff(self.values(_MOTION), axis=0, prepend=np.nan))
        return steps[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1)

    def non_steady_state(self) -> np.ndarray:
        """Mark the volumes that were taken before the magnetisation settled."""
        return (np.nan_to_num(self.values(self.starting("non_steady_state"))) != 0).any(axis=1)

    def moved(self, threshold: float) -> np.ndarray:
        """Mark the volumes whose framewise displacement exceeds a threshold in mm."""
        displacement = self.displacement()
        if displacement is None or np.isnan(displacement).all():
            raise HcbidsError(
                f"{self.path} has no values of framewise_displacement, which censoring needs. "
                "Restore them, or leave out --fd-thresh and scrubbing."
            )
        return displacement > threshold

    def describe_dvars(self) -> dict[str, list[float | None]]:
        """Read DVARS for the report. It is only shown, so a column that cannot be read is no fault."""
        with suppress(HcbidsError):
            values = self.values(["std_dvars"])[:, 0].tolist()
            return {"StandardizedDVARS": [round(value, 4) if np.isfinite(value) else None for value in values]}
        return {}

    def scrubbed(self, threshold: float) -> np.ndarray:
        """Mark outliers in motion or DVARS, and the short stretches between them."""
        self.require(["std_dvars"], "scrubbing")
        censored = self.moved(threshold) | (self.values(["std_dvars"])[:, 0] > SCRUB_DVARS)
        if censored.any():
            bounds = np.flatnonzero(np.concatenate([[True], censored, [True]]))
            for start, stop in zip(bounds[:-1], bounds[1:] - 1, strict=True):
                censored[start:stop] |= stop - start < _SHORTEST_SEGMENT
        return censored
