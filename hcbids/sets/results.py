"""What a search found: its table and its words."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hcbids import __version__
from hcbids.bids.tables import tsv
from hcbids.group.cohort.change import confounding_sentence
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.names import AnalysisFiles, plugin_label
from hcbids.runtime.console import table_text
from hcbids.sets.contrast import Effect

log = logging.getLogger(__name__)

# The O-information of a pair is zero, so pairs are searched by their mutual information.
PAIRWISE = "tc-gaussian"
HEADER = ["order", "searched for", "held-out d (95% interval)", "in-sample d"]
READING = (
    "Report the held-out d: the whole search was repeated in each training set, and its sets scored on the people "
    "left out. The in-sample d scores the listed sets on those who chose them, and is large even for noise. The "
    "intervals are not adjusted for the number of rows."
)


@dataclass(frozen=True)
class Results:
    """What a search found.

    `searched` has the places, among the cohort's regions, of those that sets could hold.
    """

    paths: AnalysisFiles
    settings: dict[str, Any]
    cohort: Cohort
    estimator: str
    orders: range
    searched: np.ndarray
    effects: list[Effect]
    warnings: list[str]

    def path(self, suffix: str, extension: str) -> Path:
        """Name one of the search's output files."""
        return self.paths.path(suffix, extension, stat=plugin_label(self.estimator))

    def names(self, effect: Effect) -> tuple[str, ...]:
        """Name the regions in an effect's set."""
        return self.cohort.regions.take(self.searched[effect.found.members]).names

    def cells(self, effect: Effect) -> list[str]:
        """Word an effect as a row under `HEADER`."""
        return [
            str(effect.found.order),
            f"{'higher' if effect.found.sign > 0 else 'lower'} in {self.cohort.classes[0]}",
            f"{effect.held_out:+.2f} ({effect.low:+.2f} to {effect.high:+.2f})",
            f"{effect.in_sample:+.2f}",
        ]

    @property
    def summary(self) -> str:
        """Put the mean effects over the orders in words. Picking the best order would overstate them again."""
        if change := self.cohort.target.confounded_with:
            return confounding_sentence(self.cohort.target.name, change)
        sentences = []
        for sign, side in ((1, "higher"), (-1, "lower")):
            of_sign = [effect for effect in self.effects if effect.found.sign == sign]
            pairs = [effect.held_out for effect in of_sign if effect.found.order == 2]
            if larger := [(effect.held_out, effect.in_sample) for effect in of_sign if effect.found.order > 2]:
                held_out, in_sample = np.mean(larger, axis=0)
                sentences.append(
                    f"Sets chosen for a {side} {self.estimator} in {self.cohort.classes[0]} have a held-out d of "
                    f"{held_out:+.2f} on average over the orders (in sample {in_sample:+.2f}); pairs have "
                    f"{pairs[0]:+.2f}."
                )
        caveat = f"{self.estimator} is a function of pairwise correlations, so no set shows a higher-order interaction."
        return " ".join([*sentences, caveat])


def write_table(results: Results) -> None:
    """Write a row for each order and sign, with the settings and the verdict in the sidecar."""
    records = [
        {
            "order": effect.found.order,
            "sign": effect.found.sign,
            "estimator": results.estimator if effect.found.order in results.orders else PAIRWISE,
            "effect_held_out": effect.held_out,
            "effect_held_out_low": effect.low,
            "effect_held_out_high": effect.high,
            "effect_in_sample": effect.in_sample,
            "regions": ",".join(results.names(effect)),
        }
        for effect in results.effects
    ]
    sidecar = results.settings | {
        "Description": f"Cohen's d, the first class less the second. {READING}",
        "Verdict": results.summary,
        "Sets": [results.names(effect) for effect in results.effects],
        "Warnings": results.warnings,
        "Software": f"hcbids {__version__}",
    }
    tsv.write_records(results.path("sets", ".tsv"), list(records[0]) if records else [], records, sidecar)


def conclude(results: Results) -> None:
    """Log where the files are, the table of effects, and how to read it."""
    log.info("Wrote %s.", results.path("sets", ".*"))
    log.info("\n%s\n", table_text(HEADER, map(results.cells, results.effects)))
    log.info("%s\n%s", READING, results.summary)
