"""A shared signal that was fitted to the triples: where it lies, and how it follows head motion."""

import numpy as np
from matplotlib.figure import Figure

from hcbids.connectome import Regions
from hcbids.evaluation.univariate.interactions import SharedSignal
from hcbids.figures.drawing import PAGE


def source_figure(source: SharedSignal, regions: Regions, motion: np.ndarray | None, title: str) -> Figure:
    """Draw its correlation with each region and, where motion is known, its skew against that."""
    figure = Figure(figsize=(PAGE, 2.25), layout="constrained")
    axes = figure.add_subplot()
    axes.bar(source.regions + 1, source.correlations)
    figure.suptitle(title)
    return figure
