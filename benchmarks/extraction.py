"""Extraction from a 2 mm .nii.gz, against only inflating the file and against NiftiLabelsMasker."""

import statistics
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import nibabel
import numpy as np
from common import seconds, write_atlas, write_bold
from isal import igzip
from nilearn.maskers import NiftiLabelsMasker

from hcbids.signals.atlases.atlas import load_atlas
from hcbids.signals.extraction.volumes import extract_volume


def inflate(path: Path) -> None:
    buffer = bytearray(91 * 109 * 91 * 4)
    with igzip.open(path) as file:
        while file.readinto(buffer):
            pass


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(folder: Path) -> None:
    atlas = load_atlas(str(write_atlas(folder)), None, None)
    short, bold, long = (write_bold(folder / f"{volumes}.nii.gz", atlas.path, volumes) for volumes in (50, 200, 400))

    def masker() -> np.ndarray:
        return NiftiLabelsMasker(nibabel.load(atlas.path), standardize=None, reports=False).fit_transform(bold)

    np.testing.assert_allclose(extract_volume(bold, atlas, None).series, masker(), rtol=1e-5)
    pairs = [(seconds(lambda: extract_volume(bold, atlas, None)), seconds(lambda: inflate(bold))) for _ in range(7)]
    ours, floor = map(statistics.median, zip(*pairs, strict=True))
    theirs = seconds(masker)
    print(f"200 volumes, {bold.stat().st_size / 1e6:.0f} MB: {ours:.2f} s")
    print(f"  only inflating: {floor:.2f} s; {ours / floor:.2f}x that (target 1.15x)")
    print(
        f"  NiftiLabelsMasker: {theirs:.2f} s; {theirs / ours:.1f}x faster; its peak {peak_megabytes(masker):,.0f} MB"
    )
    for path in (short, bold, long):
        peak = peak_megabytes(lambda path=path: extract_volume(path, atlas, None))  # type: ignore[misc]
        print(f"  peak at {path.name.partition('.')[0]} volumes: {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
