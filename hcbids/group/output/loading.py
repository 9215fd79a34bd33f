"""`hcbids.load_analysis`: opens a finished analysis."""

import glob
import os
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.derivatives import staging
from hcbids.bids.derivatives.connectomes import load
from hcbids.bids.names import Name, sidecar_of
from hcbids.errors import ExitCode, HcbidsError, listing, suggestion, warn
from hcbids.group.output.names import last_sidecars
from hcbids.group.output.publishing import finish_time, is_shown
from hcbids.group.output.result import AnalysisResult

_OF_THE_FILE = ("Description", "FileSize", "FileChecksum", "FormatVersion", "Files", "Finished")


def load_analysis(out_dir: str | os.PathLike[str], name: str | None = None) -> AnalysisResult:
    """Open an analysis that the group level of this or an earlier release has written.

    Parameters
    ----------
    out_dir : str or path
        The output folder of the command line.
    name : str, optional
        The analysis's name, or the hash after ``id-`` in the names of its files. The default is the latest analysis.

    Returns
    -------
    AnalysisResult
        The same object as `hcbids.analyse` returns.

    Examples
    --------
    >>> import hcbids
    >>> result = hcbids.load_analysis(OUT_DIR, name="main")
    >>> result.scores["estimator"].tolist()
    ['pearson', 'tc']
    """
    staging.settle(Path(out_dir))
    path = _find(Path(out_dir), name)
    sidecar = files.read_sidecar(path)
    members = _members(path, sidecar)
    tables = {
        Name.of(table).suffix: table.read_bytes() for table in members if Name.of(table).stem == Name.of(path).stem
    }
    means = {title: load(path.with_name(name)) for title, name in sidecar.get("MeanConnectomes", {}).items()}
    return AnalysisResult(tables, {key: value for key, value in sidecar.items() if key not in _OF_THE_FILE}, means)


def _members(last: Path, sidecar: dict[str, Any]) -> list[Path]:
    """List an analysis's tables and mean connectomes, and tell of any that is not as that run of it wrote it."""
    if "Files" in sidecar:
        paths = [last.with_name(name) for name in sidecar["Files"] if name.endswith((".tsv", ".npy"))]
    else:  # up to release 0.3.0
        found = last.parent.glob(f"{glob.escape(Name.of(last).stem)}_*")
        paths = sorted({path.with_suffix(".tsv") for path in found if path.suffix in (".tsv", ".json")})
    for path in paths:
        if not os.path.lexists(path) or not os.path.lexists(sidecar_of(path)):
            raise HcbidsError(
                f"{path} or its sidecar is gone. Copy it again, or run the group level again.", ExitCode.NO_INPUT
            )
        own = files.read_sidecar(path)
        if path.suffix != ".tsv" or "Signed" in own:
            files.require_whole(path, own)
        elif files.fault_of(path, own):  # a table may have been edited on purpose
            warn(f"{path} has changed since hcbids wrote it. If you did not edit it, run the group level again.")
        if "Files" in sidecar:
            belongs = own.get("FileChecksum") == sidecar["Files"][path.name]
        else:
            belongs = all(own.get(key) == value for key, value in sidecar.items() if key not in _OF_THE_FILE)
        if not belongs:
            raise HcbidsError(
                f"{path} is from another run of the analysis than {last.name}. Run the group level again."
            )
    return paths


def _find(out_dir: Path, name: str | None) -> Path:
    """Return the sidecar that the wanted analysis wrote last."""
    paths = last_sidecars(out_dir)
    if not paths:
        raise HcbidsError(
            f"{out_dir} holds no analysis. Give the output folder of a finished group level.", ExitCode.NO_INPUT
        )
    if name is None:
        begun = {Name.of(path).stem for path in (out_dir / "group").glob("[!.]*_cohort.*")}
        if lacking := sorted(begun - {Name.of(path).stem for path in paths}):
            warn(f"Files of {listing(lacking)} are missing, so the latest of the other analyses is opened.")
        return _latest(paths, out_dir)
    # Another analysis's sidecar may be damaged.
    names = {path: [files.stored_sidecar(path).get("AnalysisName"), Name.of(path).get("id")] for path in paths}
    if not (found := [path for path in paths if name in (*names[path], Name.of(path).get("analysis"))]):
        known = [str(given or hashed) for given, hashed in names.values()]
        raise HcbidsError(f"{out_dir} has no analysis '{name}'. {suggestion(str(name), known)}", ExitCode.NO_INPUT)
    latest = _latest(found, out_dir)
    if len(found) > 1 and finish_time(latest):
        others = listing(path.name for path in found if path != latest)
        warn(f"Several analyses are called '{name}', and the latest is opened. The others are: {others}.")
    return latest


def _latest(paths: list[Path], out_dir: Path) -> Path:
    """Choose by the times in the sidecars, since copies and archives change those of files."""
    if times := {path: time for path in paths if (time := finish_time(path))}:
        return max(times, key=times.__getitem__)
    chosen = next((path for path in paths if is_shown(out_dir, Name.of(path))), paths[-1])
    if len(paths) > 1:
        warn(
            f"Releases up to 0.3.0 did not record which analysis is the latest, and {chosen.name} is opened. Choose "
            f"with name=, by the hash after id-: {listing(Name.of(path).get('id') for path in paths)}."
        )
    return chosen
