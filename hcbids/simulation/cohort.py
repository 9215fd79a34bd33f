"""A small fMRIPrep-like cohort whose two groups differ only in a three-way interaction."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids import files
from hcbids.bids.tables import tsv
from hcbids.simulation.parity import coin_flips

GENERATOR = "hcbids-tools demo"
SPACE = "MNI152NLin6Asym"
VOLUMES = 160
_TR = 2.0
_SHAPE = (20, 25, 19)
_AFFINE = np.array([[8, 0, 0, -76], [0, 8, 0, -114], [0, 0, 8, -56], [0, 0, 0, 1]], float)
# Right-hemisphere centres in mm; the left mirrors them.
_CENTRES = {
    "Frontal": [(22, 48, 10), (40, 18, 26), (16, 12, 50)],
    "Temporal": [(44, 4, -14), (52, -28, 0), (24, -22, -20)],
    "Parietal": [(18, -30, 58), (46, -42, 34), (14, -54, 36)],
    "Occipital": [(16, -84, 18), (40, -68, 2), (14, -60, -14)],
}
_NAMES = [
    (f"{lobe}_{side}_{n}", lobe)
    for lobe, centres in _CENTRES.items()
    for n in range(1, len(centres) + 1)
    for side in "LR"
]
LINKED_TRIPLES = ((0, 9, 16), (3, 12, 21), (4, 7, 18))


def write_cohort(root: Path, participants: int, seed: int = 0) -> Path:
    """Write the dataset, and return its atlas image."""
    description = {"Name": "Simulated cohort", "BIDSVersion": "1.11.1", "DatasetType": "derivative"}
    files.write_json(root / "dataset_description.json", description | {"GeneratedBy": [{"Name": GENERATOR}]})
    labels = _atlas()
    atlas = root / "atlas" / f"atlas-Simulated_space-{SPACE}_dseg.nii.gz"
    _write_image(atlas, labels)
    names = [[number, *name] for number, name in enumerate(_NAMES, 1)]
    files.write_bytes(
        atlas.with_name(atlas.name.replace(".nii.gz", ".tsv")), tsv.table_bytes(["index", "name", "lobe"], names)
    )
    rows = []
    for number in range(1, participants + 1):
        random, is_patient = np.random.default_rng([seed, number]), number % 2 == 1
        _write_run(root, f"sub-{number:02}", labels, random, is_patient)
        rows.append([f"sub-{number:02}", "patient" if is_patient else "control", random.integers(20, 60)])
    files.write_bytes(root / "participants.tsv", tsv.table_bytes(["participant_id", "diagnosis", "age"], rows))
    return atlas


def _atlas() -> np.ndarray:
    points = apply_affine(_AFFINE, np.moveaxis(np.indices(_SHAPE), 0, -1))
    inside = (((points - (0, -18, 14)) / (68, 86, 58)) ** 2).sum(axis=-1) < 1
    centres = np.array([(side * x, y, z) for centres in _CENTRES.values() for x, y, z in centres for side in (-1, 1)])
    nearest = np.linalg.norm(points[..., None, :] - centres, axis=-1).argmin(axis=-1)
    return np.where(inside, nearest + 1, 0).astype(np.uint8)


def _signals(random: np.random.Generator, is_patient: bool) -> np.ndarray:
    """Draw one person's series.

    Regions share a signal within their lobe, except those of the triples, which switch between two states.
    """
    lobes = np.repeat(random.normal(size=(VOLUMES, len(_CENTRES))), len(_NAMES) // len(_CENTRES), axis=1)
    signals = 0.6 * lobes + 0.8 * random.normal(size=lobes.shape)
    for triple in LINKED_TRIPLES:
        signals[:, triple] = coin_flips(random, VOLUMES, is_patient) + 0.2 * random.normal(size=(VOLUMES, 3))
    return signals


def _confounds(random: np.random.Generator) -> dict[str, np.ndarray]:
    motion = (
        np.cumsum(random.normal(size=(VOLUMES, 6)), axis=0) * np.repeat([0.02, 0.0004], 3) * random.uniform(0.5, 1.5)
    )
    columns = dict(zip([f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"], motion.T, strict=True))
    columns |= {name: random.normal(size=VOLUMES) for name in ("csf", "white_matter", "global_signal")}
    for name, values in list(columns.items()):
        step = np.diff(values, prepend=np.nan)
        columns |= {f"{name}_derivative1": step, f"{name}_power2": values**2, f"{name}_derivative1_power2": step**2}
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    columns["framewise_displacement"] = steps @ np.repeat([1.0, 50.0], 3)
    columns["std_dvars"] = random.normal(1, 0.1, VOLUMES)
    phases = np.pi * (np.arange(VOLUMES) + 0.5) / VOLUMES
    return columns | {f"cosine{number:02}": np.cos(phases * (number + 1)) for number in range(4)}


def _write_run(root: Path, subject: str, labels: np.ndarray, random: np.random.Generator, is_patient: bool) -> None:
    confounds, inside = _confounds(random), labels > 0
    nuisance = 0.5 * confounds["csf"] + confounds["cosine00"] + 3 * confounds["trans_z"]
    signals = _signals(random, is_patient) + nuisance[:, None]
    bold = np.zeros((*_SHAPE, VOLUMES), np.int16)
    baseline = random.normal(1000, 40, (inside.sum(), 1))
    bold[inside] = baseline + 10 * signals.T[labels[inside] - 1] + random.normal(0, 5, (inside.sum(), VOLUMES))
    stem = f"{root / subject / 'func' / subject}_task-rest"
    _write_image(Path(f"{stem}_space-{SPACE}_desc-preproc_bold.nii.gz"), bold)
    _write_image(Path(f"{stem}_space-{SPACE}_desc-brain_mask.nii.gz"), inside.astype(np.uint8))
    files.write_json(Path(f"{stem}_space-{SPACE}_desc-preproc_bold.json"), {"RepetitionTime": _TR})
    table = tsv.matrix_bytes(list(confounds), np.stack(list(confounds.values()), axis=1))
    files.write_bytes(Path(f"{stem}_desc-confounds_timeseries.tsv"), table)


def _write_image(path: Path, values: np.ndarray) -> None:
    image = nibabel.Nifti1Image(values, _AFFINE)
    image.header.set_zooms((*image.header.get_zooms()[:3], _TR)[: values.ndim])
    files.write_bytes(path, gzip.compress(image.to_bytes(), 1, mtime=0))
