"""LAPACK in float32. numpy would compute in float64, and scipy would hold the GIL."""

import numpy as np

from hcbids.runtime.jit import kernel


@kernel
def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending eigenvalues and the eigenvectors of a symmetric matrix."""
    return np.linalg.eigh(matrix)


@kernel
def inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a matrix, or raise LinAlgError if it is singular."""
    return np.linalg.inv(matrix)
