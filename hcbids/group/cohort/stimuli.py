"""Which runs may follow one stimulus, and those runs without the course that they share."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from hcbids.bids.names import SCAN, digest
from hcbids.connectome import Regions
from hcbids.errors import HcbidsError, UsageError, counted, listing, option
from hcbids.group.cohort.observations import Runs, all_runs
from hcbids.group.inputs.runs import Run
from hcbids.signals.shared_course import SharedCourse

# With fewer, the others' mean is mostly their noise.
FEWEST_PEOPLE = 5


def by_stimulus(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Sort runs by their task, and by whatever tells a person's several runs of it apart, as parts of a film would."""
    labels = defaultdict(set)
    for run in runs:
        for key in SCAN:
            labels[run.name.get("task"), key, run.subject].add(run.name.get(key))
    telling = {(task, key) for (task, key, _), found in labels.items() if len(found) > 1}
    needs_task = not telling or len({run.name.get("task") for run in runs}) > 1
    stimuli = defaultdict(list)
    for run in runs:
        keys = [key for key in SCAN if (run.name.get("task"), key) in telling]
        stimuli[run.name.only(["task", *keys] if needs_task else keys).stem or "all runs"].append(run)
    return dict(stimuli)


def timing_of(run: Run) -> tuple[int, float | None]:
    """Return what runs must agree in to be aligned: the length of the scan, or of what is used of it, and the TR."""
    timeline = run.timeline
    return min(timeline.volumes, run.view.max_volumes or timeline.volumes), timeline.tr and round(timeline.tr, 3)


def aligned(runs: Sequence[Run]) -> list[Run]:
    """Return the runs that have the commonest timing, if they are most and enough, and else none."""
    usual, count = Counter(map(timing_of, runs)).most_common(1)[0]
    is_enough = 2 * count > len(runs) and count >= FEWEST_PEOPLE
    return [run for run in runs if timing_of(run) == usual] if is_enough else []


def shared_course(runs: Sequence[Run], regions: Regions) -> SharedCourse:
    """Add up the aligned runs of one stimulus."""
    shape = max(int(run.positions[-1]) for run in runs) + 1, len(regions.names)
    identity = digest(sorted([run.digest, digest(run.positions.tobytes())] for run in runs))
    return SharedCourse.of(((run.series_of(regions.names), run.positions) for run in runs), shape, identity)


def without_stimulus(runs: Runs, regions: Regions) -> Runs:
    """Take from each run the mean of the other people's runs of its stimulus. No label is used."""
    flag = option("regress_stimulus", True)
    every = all_runs(runs)
    if every[0].view.by_condition:
        raise UsageError(f"{flag} is for runs without events, and {option('by_condition')} for those with. Give one.")
    courses: dict[Run, SharedCourse] = {}
    for stimulus, own in by_stimulus(every).items():
        _require_alike(stimulus, own, regions, flag)
        courses |= dict.fromkeys(own, shared_course(own, regions))
    return {key: [run.without(courses[run]) for run in its_runs] for key, its_runs in runs.items()}


def _require_alike(stimulus: str, runs: list[Run], regions: Regions, flag: str) -> None:
    if len(runs) < FEWEST_PEOPLE:
        raise HcbidsError(
            f"{flag} needs at least {FEWEST_PEOPLE} people for each stimulus, and {stimulus} has {len(runs)}. Leave "
            f"that out with {option('task_id')}, {option('session_id')} or {option('participant_label')}."
        )
    timings = Counter(map(timing_of, runs))
    if len({length for length, _ in timings}) > 1 or len({tr for _, tr in timings} - {None}) > 1:
        kinds = [
            f"{counted(count, 'run')} of {length} volumes{f' at a TR of {tr:g} s' if tr else ''}, such as "
            f"{next(run for run in runs if timing_of(run) == (length, tr))}"
            for (length, tr), count in timings.most_common(3)
        ]
        raise HcbidsError(
            f"{flag} cannot align the runs of {stimulus}: there are {'; '.join(kinds)}. Leave the odd ones out; or, if "
            f"all start together and only end apart, add {option('max_volumes', min(timings)[0])}."
        )
    if odd := [run for run in runs if run.regions.names != regions.names]:
        raise HcbidsError(f"{flag} needs the same regions in one order, which {listing(odd, 3)} lack. Leave those out.")
