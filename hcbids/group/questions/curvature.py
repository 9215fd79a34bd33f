"""Whether a covariate confounds through its square, which regressing it out leaves in."""

from collections.abc import Iterator

from hcbids.errors import option, warn
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.features.estimators import methods_in
from hcbids.evaluation.univariate.curvature import following_target, shows_in_edges, squares_of
from hcbids.group.analysis import Analysis, Question
from hcbids.group.questions.edges import SingleEdges
from hcbids.group.questions.hypotheses import Hypotheses

# No p is reported, so a few do. The methods share the error, and each needs its own.
_PERMUTATIONS_PER_METHOD = 200


class Curvature(Question):
    """Does a covariate's square go with the target, and show in the edges? Edges are read only if the first holds."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        study = self.cohort.study
        seed = analysis.settings.seed
        methods = methods_in(analysis.estimators)
        for name in following_target(study, squares_of(study), _PERMUTATIONS_PER_METHOD, seed):
            if shows_in_edges(study, name, self._features(), _PERMUTATIONS_PER_METHOD * len(methods), seed):
                self._warn(name)

    @classmethod
    def applies(cls, analysis: Analysis) -> bool:
        return analysis.has_target and bool(squares_of(analysis.cohort.study))

    def _features(self) -> Iterator[Features]:
        """Yield the weights that this analysis has tested."""
        analysis = self.analysis
        if not analysis.is_exploratory:
            return analysis.answer(Hypotheses).features()
        return iter(analysis.answer(SingleEdges).features.values())

    def _warn(self, name: str) -> None:
        target = self.cohort.target
        relation = f"goes with {target.name}" if target.is_outcome or target.term else "tells the classes apart"
        warn(
            f"The square of {name} still {relation}, and shows in the edges. Only the linear effect of {name} is "
            f"removed, so scores and significant edges may be due to {name} alone. Add 'spline({name})' to "
            f"{option('covariates')}."
        )
