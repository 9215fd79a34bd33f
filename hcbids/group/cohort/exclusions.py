"""Which runs can be analysed, and why the others cannot."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hcbids.connectome import Regions
from hcbids.errors import counted, listing, warn
from hcbids.group.cohort.coverage import are_alike, lacks_most_regions
from hcbids.group.inputs.runs import Run

NOT_ASKED_FOR = "is in another"


@dataclass
class Exclusions:
    """The reasons for leaving out participants and runs. What follows a colon in a reason is its detail."""

    participants: dict[str, str] = field(default_factory=dict)
    runs: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))

    def without(self, runs: list[Run], reason_of: Callable[[Run], str | None], kind: str = "") -> list[Run]:
        """Return the runs that there is no reason to leave out, and record the others.

        A participant who is left with none is listed, under `kind` if that is given.
        """
        reasons = [reason_of(run) for run in runs]
        kept = [run for run, reason in zip(runs, reasons, strict=True) if not reason]
        remaining = {run.subject for run in kept}
        for run, reason in zip(runs, reasons, strict=True):
            subject = run.subject
            if reason:
                self.runs[subject][str(run)] = reason
            if reason and subject not in remaining:
                self.participants[subject] = f"{kind}: {reason}" if kind else reason
        return kept

    def tell(self) -> None:
        """Warn once for each reason that left people out, and once for the runs of those who stay."""
        by_reason = defaultdict(list)
        for subject, reason in sorted(self.participants.items()):
            by_reason[reason.partition(": ")[0]].append(f"sub-{subject}")
        for reason, subjects in by_reason.items():
            warn(f"Left out {counted(len(subjects), 'participant')} ({reason}): {listing(subjects)}.")
        single = [
            (name, reason)
            for subject, its_runs in self.runs.items()
            if subject not in self.participants
            for name, reason in its_runs.items()
        ]
        # Other classes, sessions and tasks are left out because the user asked for that.
        if listed := [f"{name} ({reason})" for name, reason in single if not reason.startswith(NOT_ASKED_FOR)]:
            warn(f"Left out {counted(len(listed), 'run')} of participants who stay: {listing(listed, 3)}.")


def with_usual_regions(runs: list[Run], exclusions: Exclusions) -> tuple[list[Run], Regions]:
    """Return the regions that most runs have, after the runs that have enough of them."""
    counts = Counter(run.regions for run in runs)
    if len(counts) > 1 and all(run.is_from_image for run in runs):
        return _with_shared_labels(runs, exclusions)
    usual = counts.most_common(1)[0][0]
    # One atlas has other coordinates in each space, and in each person for whom it was made.
    alike = {
        regions for regions in counts if are_alike(replace(regions, centroids=None), replace(usual, centroids=None))
    }

    def reason_of(run: Run) -> str | None:
        if run.regions not in alike:
            return "has other regions than most"
        return _too_few_regions(run)

    return exclusions.without(runs, reason_of), usual


def _with_shared_labels(runs: list[Run], exclusions: Exclusions) -> tuple[list[Run], Regions]:
    """Take the regions that most runs have, where each has its own segmentation. Whoever lacks one misses it."""
    having = Counter(name for run in runs for name in run.regions.names)
    common = {name for name, count in having.items() if 2 * count > len(runs)}
    # Of those that are equally full, the commonest.
    fullest = max(
        dict(Counter(run.regions for run in runs).most_common()), key=lambda regions: len(common & set(regions.names))
    )
    usual = fullest.take(np.flatnonzero([name in common for name in fullest.names]))
    names = frozenset(usual.names)
    runs = [replace(run, missing_regions=names & run.missing_regions | names - set(run.regions.names)) for run in runs]
    return exclusions.without(runs, _too_few_regions), usual


def _too_few_regions(run: Run) -> str | None:
    return "lacks more than half of the regions" if lacks_most_regions([run]) else None
