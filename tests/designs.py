"""Linear tests of a study's own target."""

from hcbids.evaluation.univariate.linear_model import design_and_contrast
from hcbids.evaluation.univariate.linear_test import LinearTest


def linear_test(study, n_permutations, seed):
    return LinearTest(*design_and_contrast(study), n_permutations=n_permutations, seed=seed)
