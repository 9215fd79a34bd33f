"""The conditions within a run: which volumes or trials each has, and equally many for those that are compared."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.inputs.events import Events
from hcbids.bids.tables.reader import category_key
from hcbids.errors import HcbidsError, counted, listing, option, warn
from hcbids.runtime import cores
from hcbids.signals.denoising.responses import responses, trial_amplitudes

VOLUMES, TRIALS = "volumes", "trials"
BASELINE = "baseline"
FEWEST_ROWS = 10
# The canonical response to a block's start reaches half its height after about this long.
DELAY_SECONDS = 5
SHORTEST_BLOCK = 6


@dataclass(frozen=True, eq=False)
class Timeline:
    """A scan of so many `volumes`, of which a series has the `kept` ones.

    A series whose task was regressed out has its `events`, with onsets that count from the first volume.
    """

    volumes: int
    kept: np.ndarray
    tr: float | None
    events: Events | None = None

    @classmethod
    def of(cls, sidecar: Mapping[str, Any]) -> "Timeline":
        """Read it from the sidecar of a series."""
        volumes = sidecar["NumberOfVolumes"] + len(sidecar["CensoredVolumes"])
        kept = np.delete(np.arange(volumes), sidecar["CensoredVolumes"])
        events = Events.of(sidecar["Events"], Path(Path(sidecar["EventsFile"]).name)) if "Events" in sidecar else None
        return cls(volumes, kept, sidecar.get("RepetitionTime"), events)

    @functools.cached_property
    def _trial_regressors(self) -> np.ndarray:
        assert self.events and self.tr
        return responses(self.events.onsets, self.events.durations, self.volumes, self.tr)

    def amplitudes(self, series: np.ndarray) -> np.ndarray:
        """Return trials x regions. A region that is missing or constant stays so."""
        assert self.events
        with cores.limited(1):  # or the last digits would depend on the number of threads
            return trial_amplitudes(self._trial_regressors[self.kept], self.events.trial_types, series - series[0])

    def trials(self) -> dict[str, np.ndarray]:
        """Return each type's trials in the order of time, without those whose response is mostly not in the series."""
        assert self.events and self.tr
        events = self.events
        # What each response would hold if it lay wholly within the run.
        whole = responses(np.zeros(events.onsets.size), events.durations, self.volumes + 32, self.tr)
        is_seen = np.square(self._trial_regressors[self.kept]).sum(axis=0) > np.square(whole).sum(axis=0) / 2
        in_order = np.argsort(events.onsets, kind="stable")
        return {name: in_order[((events.trial_types == name) & is_seen)[in_order]] for name in events.by_type()}

    def blocks(self) -> dict[str, np.ndarray]:
        """Return the starts and ends of each type's blocks. Events of one type that follow closely are one block."""
        assert self.events
        found = {}
        for name, own in self.events.by_type().items():
            spans: list[list[float]] = []
            for onset, duration in sorted(zip(own.onsets, own.durations, strict=True)):
                if spans and onset - spans[-1][1] < DELAY_SECONDS and not self._is_parted(name, spans[-1][1], onset):
                    spans[-1][1] = max(spans[-1][1], onset + duration)
                else:
                    spans.append([onset, onset + duration])
            found[name] = np.array(spans)
        return found

    def _is_parted(self, name: str, start: float, stop: float) -> bool:
        assert self.events
        onsets = self.events.onsets[self.events.trial_types != name]
        return bool(((start <= onsets) & (onsets < stop)).any())

    def rows_within(self, spans: np.ndarray) -> np.ndarray:
        """Mark the rows that show these spans of time, after the delay. A brief one reaches as far as a short block."""
        assert self.tr
        padding = np.maximum(0, SHORTEST_BLOCK - np.diff(spans)) / 2
        starts, ends = (spans + DELAY_SECONDS + np.c_[-padding, padding]).T
        times = self.kept[:, None] * self.tr
        return ((starts <= times) & (times < ends)).any(axis=1)


def rows_by_condition(timeline: Timeline, mode: str) -> dict[str, np.ndarray]:
    """Return the rows of the series, or the trials, of each condition that has enough. The others are told of."""
    if timeline.events is None:
        raise HcbidsError(
            f"The run has no events, which {option('by_condition')} needs. Leave it out with {option('task_id')}."
        )
    source = timeline.events.path
    rows = timeline.trials() if mode == TRIALS else _volumes_by_condition(timeline, source)
    few = {name: f"{name} ({own.size})" for name, own in rows.items() if own.size < FEWEST_ROWS}
    if len(few) == len(rows):
        raise HcbidsError(
            f"{source} has no condition with {FEWEST_ROWS} {mode} or more in the run: {listing(few.values())}. Merge "
            f"trial types, or try {option('by_condition', TRIALS if mode == VOLUMES else VOLUMES)}."
        )
    if few:
        warn(f"Conditions with fewer than {FEWEST_ROWS} {mode} are left out: {listing(few.values())}.")
    return {name: own for name, own in rows.items() if name not in few}


def _volumes_by_condition(timeline: Timeline, source: Path) -> dict[str, np.ndarray]:
    """Give each type of block the rows that no other has, and the baseline those outside all events."""
    blocks = timeline.blocks()
    lengths = {name: float(np.median(np.diff(spans))) for name, spans in blocks.items()}
    brief = {name: f"{name} ({length:g} s)" for name, length in lengths.items() if length < SHORTEST_BLOCK}
    advice = f"too brief to have volumes of their own: {listing(brief.values())}. Use {option('by_condition', TRIALS)}"
    if len(brief) == len(blocks):
        raise HcbidsError(f"The events of {source} are {advice}.")
    if brief:
        warn(f"Some events are {advice} for those.")
    marks = {name: timeline.rows_within(spans) for name, spans in blocks.items()}
    claims = np.sum([own for name, own in marks.items() if name not in brief], axis=0)
    rows = {name: np.flatnonzero(own & (claims == 1)) for name, own in marks.items() if name not in brief}
    if shared := int((claims > 1).sum()):
        warn(f"Blocks of several types overlap in {counted(shared, 'volume')}, which none of them gets.")
    outside = np.flatnonzero(~np.any(list(marks.values()), axis=0))
    has_baseline = outside.size >= FEWEST_ROWS and BASELINE not in map(category_key, blocks)
    return rows | ({BASELINE: outside} if has_baseline else {})


def matched(
    rows: Mapping[str, np.ndarray], compared: Collection[str], timeline: Timeline, mode: str
) -> dict[str, np.ndarray]:
    """Give the compared conditions equally many rows, since many estimates depend on their number.

    Trials are thinned evenly. Volumes come in stretches of the same lengths, since neighbours are alike.
    """
    count = min(rows[name].size for name in compared)
    if mode == TRIALS:
        return {name: rows[name][np.linspace(0, rows[name].size - 1, count).round().astype(int)] for name in compared}
    stretches = {
        name: np.split(rows[name], np.flatnonzero(np.diff(timeline.kept[rows[name]]) > 1) + 1) for name in compared
    }
    taken: dict[str, list[np.ndarray]] = {name: [] for name in compared}
    while count:
        longest = {name: int(np.argmax(list(map(len, own)))) for name, own in stretches.items()}
        length = min(len(stretches[name][place]) for name, place in longest.items())
        for name, place in longest.items():
            taken[name].append(stretches[name][place][:length])
            stretches[name][place] = stretches[name][place][length:]
        count -= length
    return {name: np.sort(np.concatenate(own)) for name, own in taken.items()}
