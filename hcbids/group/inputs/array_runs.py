"""Runs that were handed over as arrays, and the weights that are computed from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from hcbids.bids.derivatives.connectomes import DiskWeights
from hcbids.bids.derivatives.outputs import series_digest
from hcbids.bids.names import Name
from hcbids.connectome.estimation import joined, usable_regions, warn_of_unusable
from hcbids.connectome.series import RunFacts, as_series
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, listing, summarised, warn
from hcbids.evaluation.features.edge_matrix import Weights
from hcbids.evaluation.features.measures import Measure, MethodMeasure
from hcbids.group.inputs.runs import Run
from hcbids.plugin.settings import Method
from hcbids.runtime.console import progress
from hcbids.signals.view import View

_MOST_BYTES_IN_MEMORY = 250e6


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayRun(Run):
    """A run in memory. `row` is its place among the scans, and `title` is how the user would pick it."""

    row: int
    title: str
    values: np.ndarray
    known_facts: RunFacts

    def _whole_series(self) -> np.ndarray:
        return self.values

    def _whole_facts(self) -> RunFacts:
        return self.known_facts

    def __str__(self) -> str:
        return self.title


def array_runs(
    scans: Sequence[Any],
    keys: Iterable[object] | None,
    names: Sequence[Name],
    repetition_times: Sequence[float | None],
    view: View,
) -> list[ArrayRun]:
    """Make a run of each scan, with its regions in the order of the first scan's."""
    runs, usual = [], tuple[str, ...]()
    titles = [f"scans[{key!r}]" for key in (range(len(scans)) if keys is None else keys)]
    for row, (given, name, repetition_time) in enumerate(zip(scans, names, repetition_times, strict=True)):
        with collected_warnings() as warnings:
            try:
                scan = as_series(given)
            except HcbidsError as error:
                raise HcbidsError(f"{titles[row]}: {error}") from None
            usual = usual or scan.regions.names
            if others := sorted(set(scan.regions.names) ^ set(usual)):
                raise HcbidsError(
                    f"{titles[row]} has other regions than {titles[0]}: only one of them has {listing(others, 4)}. "
                    "Give every scan the same regions, with NaN for one that is missing."
                )
            scan = scan.in_order(usual)
            values = np.asfortranarray(scan.values)  # the last bits of a sum depend on the layout
            regions = view.regions(scan.regions)
            view.warn_if_short(len(values))
            used = view.apply(values)
            usable = usable_regions(used)
            warn_of_unusable(regions, usable)
        run = ArrayRun(
            name=name,
            regions=regions,
            missing_regions=frozenset(regions.take(np.flatnonzero(~usable)).names),
            volumes=len(used),
            view=view,
            digest=series_digest(values),
            warnings=warnings,
            row=row,
            title=titles[row],
            values=values,
            known_facts=RunFacts(repetition_time, scan.positions, usual),
        )
        runs.append(run)
    return runs


@dataclass(frozen=True)
class ArrayStore:
    """A store that computes weights when they are asked for. Those too many for memory go to files in `scratch`."""

    scratch: Path

    def connectomes(self, runs: Sequence[ArrayRun], method: Method) -> list[Weights]:
        weights, doubts = self._weights(runs, runs[0].regions.names, MethodMeasure(method))
        for line in summarised(doubts, "scan"):
            warn(line)
        return weights

    def computed(self, runs: Sequence[ArrayRun], regions: Sequence[str], measure: Measure) -> list[Weights]:
        return self._weights(runs, regions, measure)[0]

    def cost(self, runs: Sequence[ArrayRun], regions: Sequence[str], measure: Measure) -> tuple[float, int]:
        seconds = sum(measure.core_seconds(run.volumes, len(regions)) for run in runs)
        return seconds, 4 * len(runs) * measure.edges(len(regions)).count

    def memo(self, weights: Sequence[Weights], details: object) -> None:
        return None

    def _weights(
        self, runs: Sequence[ArrayRun], regions: Sequence[str], measure: Measure
    ) -> tuple[list[Weights], list[tuple[str, str]]]:
        """Return each run's weights, and the warnings that computing them gave, each with its run."""
        count, weights, doubts = measure.edges(len(regions)).count, list[Weights](), []
        fit_in_memory = 4 * count * len(runs) <= _MOST_BYTES_IN_MEMORY
        for run in progress(runs, "Scans", len(runs)):
            with collected_warnings() as warnings:
                values = joined(run.measure_blocks(measure, regions), count)
            weights.append(values if fit_in_memory else self._on_disk(values))
            doubts += [(str(run), text) for text in warnings]
        return weights, doubts

    def _on_disk(self, values: np.ndarray) -> DiskWeights:
        try:
            with NamedTemporaryFile(dir=self.scratch, delete=False) as file:
                file.write(np.ascontiguousarray(values, "<f4").data)
        except OSError as error:
            raise HcbidsError(
                f"Cannot write the weights to {self.scratch}: {error.strerror}. Set TMPDIR to a folder with more room.",
                ExitCode.CANNOT_WRITE,
            ) from None
        return DiskWeights(Path(file.name), 0)
