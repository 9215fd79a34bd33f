"""`hcbids.load_analysis`: opens a finished analysis."""

import glob
import os
from pathlib import Path

from hcbids.bids import files
from hcbids.bids.derivatives.connectomes import load
from hcbids.bids.names import Name
from hcbids.errors import ExitCode, HcbidsError, listing, suggestion, warn
from hcbids.group.output.names import last_sidecars
from hcbids.group.output.result import AnalysisResult

_OF_THE_FILE = ("Description", "FileSize", "FormatVersion")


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
    path = _find(Path(out_dir), name)
    tables = {path.with_suffix(".tsv"), *path.parent.glob(f"{glob.escape(Name.of(path).stem)}_*.tsv")}
    contents = {Name.of(table).suffix: _read(table) for table in sorted(tables)}
    sidecar = files.read_sidecar(path)
    means = {title: load(path.with_name(name)) for title, name in sidecar.get("MeanConnectomes", {}).items()}
    return AnalysisResult(contents, {key: value for key, value in sidecar.items() if key not in _OF_THE_FILE}, means)


def _find(out_dir: Path, name: str | None) -> Path:
    """Return the sidecar that the wanted analysis wrote last."""
    paths = sorted(last_sidecars(out_dir), key=lambda path: (path.lstat().st_mtime_ns, path))
    if not paths:
        raise HcbidsError(
            f"{out_dir} holds no analysis. Give the output folder of a finished group level.", ExitCode.NO_INPUT
        )
    if name is None:
        return paths[-1]
    names = {path: [files.read_sidecar(path).get("AnalysisName"), Name.of(path).get("id")] for path in paths}
    if not (found := [path for path in paths if name in (*names[path], Name.of(path).get("analysis"))]):
        known = [str(given or hashed) for given, hashed in names.values()]
        raise HcbidsError(f"{out_dir} has no analysis '{name}'. {suggestion(str(name), known)}", ExitCode.NO_INPUT)
    if len(found) > 1:
        others = listing(path.name for path in found[:-1])
        warn(f"Several analyses are called '{name}', and the latest is opened. The others are: {others}.")
    return found[-1]


def _read(path: Path) -> bytes:
    files.require_content(path)
    content = path.read_bytes()
    if len(content) != files.read_sidecar(path).get("FileSize"):
        warn(f"{path} has changed since hcbids wrote it. If you did not edit it, run the group level again.")
    return content
