"""The input dataset's root, and the output dataset's top-level files."""

import functools
import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.names import Name
from hcbids.errors import ExitCode, HcbidsError, UsageError, listing

SOURCE_LINK = "preprocessed"
PYBIDS_CONFIG = "layout_config.json"
CACHE = ".hcbids"
SERIES_TABLES = (".tsv", ".1D", ".csv")
_NIFTI = (".nii", ".nii.gz")
# Tables over time that fMRIPrep, fMRIPost-AROMA and tedana write of confounds and components.
_NOT_REGIONS = ("confounds", "motion", "hmc", "aroma", "melodic", "ICA", "PCA", "rejected", "accepted")
_BIDSIGNORE = f"""*.html
*_timeseries.*
*_stat-coverage_bold.*
*_relmat.*
*_hyperedges.*
*_status.json
atlas-*_description.json
figures
group
logs
{PYBIDS_CONFIG}
"""

_README = """Region time series, connectomes and group results, written by hcbids.

Each data file's settings are in its JSON sidecar. Start with group.html or sub-*.html.
layout_config.json teaches pybids the `stat` and `order` entities.
"""


def input_kind(name: Name) -> str | None:
    """Return 'volume', 'surface' or 'series' for a file that hcbids can start from."""
    if why_no_input(name):
        return None
    if name.extension == ".dtseries.nii":
        return "surface"
    return "volume" if name.extension in _NIFTI else "series"


def looks_like_input(name: Name) -> bool:
    """Say whether a file holds data over time, as against maps, masks, confounds and sidecars."""
    is_image = name.extension.endswith((*_NIFTI, ".gii")) and not name.extension.endswith("scalar.nii")
    is_series = name.suffix == "timeseries" and not name.extension.endswith(".json")
    is_series &= name.get("desc") not in _NOT_REGIONS
    is_series |= name.extension == ".h5" and "atlas" in name.entities  # older giga_connectome
    return "sub" in name.entities and (is_series or (name.suffix == "bold" and is_image))


def why_no_input(name: Name) -> str | None:
    """Say why a file is none that hcbids can start from."""
    description = name.get("desc")
    if name.suffix == "timeseries" and description in _NOT_REGIONS:
        return "it holds confounds, not regions"
    if not looks_like_input(name):
        return (
            "its name is no run's; call a preprocessed image sub-LABEL_space-SPACE_desc-preproc_bold.nii.gz, and a "
            "table of regions sub-LABEL_atlas-NAME_timeseries.tsv"
        )
    if name.get("part") not in (None, "mag"):
        return "it is no magnitude image"
    if name.extension.endswith(".gii"):
        return "hcbids does not read GIFTI surfaces; run fMRIPrep with --cifti-output, or with an MNI output space"
    if name.extension == ".ptseries.nii":
        return None
    if name.suffix == "bold":
        if name.extension not in (*_NIFTI, ".dtseries.nii"):
            return "images are read from .nii, .nii.gz and .dtseries.nii files; save it as one of those"
        return "its name has no desc-preproc, so it is taken as not preprocessed" if is_raw(name) else None
    if name.extension not in SERIES_TABLES:
        return f"series are read from {listing(SERIES_TABLES)} and .ptseries.nii files; save them as .tsv"
    if description == "Voxel":
        return "it holds voxels, not regions"
    if name.get("atlas") or name.get("seg"):
        return None
    return (
        "its name has no atlas- or seg- entity; if its columns are regions of the brain, put atlas-NAME into its name"
    )


def is_processed_further(name: Name) -> bool:
    """Say whether an image is not the preprocessed one. It may be denoised or smoothed, and is read only if chosen."""
    usual = ("preproc", None) if name.extension == ".dtseries.nii" else ("preproc",)
    return input_kind(name) in ("volume", "surface") and name.get("desc") not in usual


def is_raw(name: Name) -> bool:
    """Say whether a file is a BOLD scan as it was acquired, or its sidecar."""
    is_processed = name.entities.keys() & {"desc", "space"} or name.processing
    return name.suffix == "bold" and name.extension in (*_NIFTI, ".json") and not is_processed


def subjects_in(root: Path) -> list[str]:
    """List the labels of the participants that have a folder, without sub-."""
    with os.scandir(root) as entries:
        folders = [entry.name[4:] for entry in entries if entry.name.startswith("sub-") and entry.is_dir()]
    return sorted({folder.partition("_ses-")[0] for folder in folders})


def _subject_folders(root: Path, subject: str) -> list[Path]:
    return [root / f"sub-{subject}", *_joint_folders(root, root.stat().st_mtime_ns).get(subject, [])]


@functools.lru_cache(maxsize=4)
def _joint_folders(root: Path, modified: int) -> dict[str, list[Path]]:
    """Find the folders in which older C-PAC joins participant and session."""
    folders = defaultdict(list)
    for path in sorted(root.glob("sub-*_ses-*")):
        folders[path.name[4:].partition("_ses-")[0]].append(path)
    return folders


def functional_files(root: Path, subject: str, pattern: str = "sub-*") -> Iterator[Path]:
    """List the matching files in a participant's func/ folders, over all sessions."""
    own, *joint = _subject_folders(root, subject)
    for folder in [own, *sorted(own.glob("ses-*")), *joint]:
        yield from sorted((folder / "func").glob(pattern))
        yield from sorted((folder / "func").glob(f"task-*/{pattern}"))  # HALFpipe


def all_files(root: Path, subject: str) -> Iterator[Path]:
    """List a participant's files, whether they lie in func/ or not."""
    for folder in _subject_folders(root, subject):
        yield from folder.rglob("sub-*")


def require_folder(path: Path) -> None:
    """Refuse a path that is not a readable folder."""
    if not path.is_dir() or not os.access(path, os.R_OK | os.X_OK):
        raise HcbidsError(
            f"{path} is not a readable folder. Check the path; in a container, check that it is mounted.",
            ExitCode.NO_INPUT,
        )


def table_folders(bids_dir: Path) -> list[Path]:
    """List the folders where tables of the participants may lie: the dataset, and the raw one above it."""
    return [bids_dir, *raw_folders_above(bids_dir.resolve())]


def raw_folders_above(dataset: Path) -> list[Path]:
    """List the folders in whose derivatives/ a dataset lies, at most two levels down."""
    return [folder.parent for folder in [dataset, *dataset.parents[:2]] if folder.name == "derivatives"]


def find_participants_file(folders: Sequence[Path]) -> Path | None:
    """Return the first participants.tsv in these folders, or else the first participants.xlsx."""
    paths = [folder / f"participants.{extension}" for extension in ("tsv", "xlsx") for folder in folders]
    return next(filter(os.path.lexists, paths), None)


def generator_of(folder: Path) -> str | None:
    """Return the first tool in a dataset's GeneratedBy, or None if that cannot be read."""
    try:
        return files.read_json(folder / "dataset_description.json")["GeneratedBy"][0]["Name"]
    except (HcbidsError, LookupError, TypeError):
        return None


def written_by_hcbids(folder: Path) -> bool:
    return generator_of(folder) == "hcbids"


def check_output(out_dir: Path, *inputs: Path) -> None:
    """Refuse an output folder that is an input, lies in one's participant, or holds another tool's dataset."""
    remedy = "Choose a new folder as OUT_DIR, such as derivatives/hcbids."
    target = out_dir.resolve()
    for source in map(Path.resolve, inputs):
        inside_subject = target.is_relative_to(source) and str(target.relative_to(source)).startswith("sub-")
        if target == source or inside_subject:
            raise UsageError(f"The output folder {out_dir} is the input, or one of its participants. {remedy}")
    _require_readable_description(out_dir)
    if out_dir.is_dir():
        # Looked at in this order because parallel jobs write the description before any participant.
        taken = subjects_in(out_dir) or os.path.lexists(out_dir / "dataset_description.json")
        if taken and not written_by_hcbids(out_dir):
            raise UsageError(f"The output folder {out_dir} holds a dataset that hcbids did not write. {remedy}")


def _require_readable_description(out_dir: Path) -> None:
    """Tell a folder of ours whose description is damaged from another tool's."""
    path = out_dir / "dataset_description.json"
    if (out_dir / PYBIDS_CONFIG).exists() and path.exists() and generator_of(out_dir) is None:
        least = json.dumps({"GeneratedBy": [{"Name": "hcbids"}]})
        raise HcbidsError(
            f"{path} is damaged. Copy it again; or, if hcbids wrote this folder, replace its text by {least}."
        )


def prepare_output(out_dir: Path, source: Path) -> None:
    """Write the output dataset's top-level files, and remove what killed writers left."""
    link = source.resolve().as_uri()
    description = {
        "Name": "hcbids connectomes",
        "BIDSVersion": "1.11.1",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "hcbids", "Version": __version__}],
        "SourceDatasets": [{"URL": link}],
        "DatasetLinks": {SOURCE_LINK: link},
    }
    path = out_dir / "dataset_description.json"
    # Keeps what the user added, such as authors and a licence.
    earlier = files.read_json(path) if written_by_hcbids(out_dir) else {}
    files.write_json(path, earlier | description | {"Name": earlier.get("Name", description["Name"])})
    files.write_bytes(out_dir / PYBIDS_CONFIG, resources.files(__package__).joinpath(PYBIDS_CONFIG).read_bytes())
    if not (out_dir / "README").exists():
        files.write_bytes(out_dir / "README", _README.encode())
    # The user's own lines stay, and a folder of an earlier release gets the new ones.
    ignored = path.read_bytes().splitlines() if (path := out_dir / ".bidsignore").exists() else []
    if lacking := [line for line in _BIDSIGNORE.encode().splitlines() if line not in ignored]:
        files.write_bytes(path, b"\n".join([*ignored, *lacking, b""]))
    files.sweep(out_dir)
    files.sweep(out_dir / CACHE)


def require_output(out_dir: Path) -> None:
    """Refuse a folder that hcbids did not write."""
    _require_readable_description(out_dir)
    if not written_by_hcbids(out_dir):
        raise HcbidsError(
            f"{out_dir} has no hcbids output. Run the participant level into it first.", ExitCode.NO_INPUT
        )
