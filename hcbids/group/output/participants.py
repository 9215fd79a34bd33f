"""Who was analysed: the table of the cohort, and its part of the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from hcbids import figures
from hcbids.errors import counted
from hcbids.figures.page import Block, heading, links, paragraph, table
from hcbids.group.analysis import Analysis, Records
from hcbids.group.cohort.observations import Observation, condition_columns
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.names import AnalysisFiles

# For each measure: its title, the sign of what is worse, and the least gap that matters, as a share of the median.
_QUALITY = {
    "mean_fd": ("mean FD in mm", 1, 0.5),
    "n_volumes": ("volumes", -1, 0.3),
    "coverage": ("share of regions", -1, 0.01),
    "degrees_of_freedom": ("degrees of freedom", -1, 0.3),
}
_SPREADS, _MOST_STANDING_OUT = 3, 12
_TITLES = {"mean_fd": "mean FD in mm", "n_volumes": "volumes"}


def standing_out(cohort: Cohort, paths: AnalysisFiles) -> Block:
    """Link to the participants whose quality is far worse than most people's, the farthest first."""
    found = []
    for name, (title, worse, least_gap) in _QUALITY.items():
        values = _quality_values(cohort, name)
        if (known := values[np.isfinite(values)]).size:
            gaps = worse * (values - (middle := np.median(known)))
            limit = max(_SPREADS * 1.48 * np.median(np.abs(known - middle)), least_gap * abs(middle), 1e-9)
            for place in np.flatnonzero(gaps > limit):
                found.append((gaps[place] / limit, cohort.observations[place].subject, f"{title} {values[place]:.3g}"))
    remarks: dict[str, dict[str, None]] = defaultdict(dict)
    for _, subject, remark in sorted(found, reverse=True):
        remarks[subject][remark] = None
    shown = [paths.participant(subject, f" ({'; '.join(list(own)[:2])})") for subject, own in remarks.items()]
    more = (
        [(f"and {len(shown) - _MOST_STANDING_OUT} more in cohort.tsv", None)] if len(shown) > _MOST_STANDING_OUT else []
    )
    return links("These stand out in quality:", [*shown[:_MOST_STANDING_OUT], *more])


def _quality_values(cohort: Cohort, name: str) -> np.ndarray:
    stated = [cohort.quality[name].get(observation) for observation in cohort.runs]
    return np.array([value if isinstance(value, float | int) else np.nan for value in stated], float)


def participants_section(cohort: Cohort, paths: AnalysisFiles) -> list[Block]:
    """Describe the classes, and list who was included and left out."""
    members = [
        [key for key, group in zip(cohort.runs, cohort.groups, strict=True) if group == place]
        for place in range(len(cohort.classes))
    ]
    described = cohort.demographics | {title: cohort.quality[name] for name, title in _TITLES.items()}
    if cohort.target.is_outcome:
        described = {cohort.target.name: dict(zip(cohort.runs, cohort.study.target.tolist(), strict=True))} | described
    columns = [*members, cohort.observations] if cohort.target.name else members
    rows = [
        ["n", *map(len, columns)],
        *(row for title, values in described.items() for row in _rows(title, values, columns)),
    ]
    reasons = defaultdict(list)
    for subject, reason in sorted(cohort.exclusions.participants.items()):
        reasons[reason].append(f"sub-{subject}")
    people = counted(cohort.participants, "participant")
    caption = "Mean (SD), or count (share)." + (
        " A participant counts once for each observation." if cohort.study.is_repeated else ""
    )
    included = [
        links(f"Participants: {name}", dict.fromkeys(paths.participant(key.subject) for key in in_class), folded=True)
        for name, in_class in zip(cohort.classes, members, strict=True)
    ]
    has_reports = any(file for block in included for _, file in block["targets"])
    return [
        heading("Participants"),
        paragraph(f"{people} included and {len(cohort.exclusions.participants):,} left out."),
        table(["", *cohort.classes, "all"][: len(columns) + 1], rows, caption),
        table(
            ["left out because each", "participants"],
            ([reason, ", ".join(subjects)] for reason, subjects in reasons.items()),
        ),
        *included,
        paragraph(
            ""
            if has_reports
            else "The participants have no reports. The participant level writes them, without --no-report.",
            "note",
        ),
        paths.tables("cohort"),
        *_quality_figure(cohort, paths),
    ]


def _quality_figure(cohort: Cohort, paths: AnalysisFiles) -> list[Block]:
    measures = {title: _quality_values(cohort, name) for name, (title, *_) in _QUALITY.items()}
    varying = {title: values for title, values in measures.items() if np.unique(values[np.isfinite(values)]).size > 1}
    if not varying:
        return []
    figure = figures.place_figures.quality_by_target(varying, cohort.study, cohort.classes, cohort.target.name)
    return [paths.show("quality", figure, "Each observation's quality, where that differs between them.")]


def _rows(title: str, values: dict[Observation, Any], columns: list[list[Observation]]) -> Iterator[list[Any]]:
    known = [[values[key] for key in observations if key in values] for observations in columns]
    if values and isinstance(known[-1][0], str):
        for level in sorted(Counter(known[-1])):
            yield [
                f"{title}: {level}",
                *(f"{cells.count(level)} ({cells.count(level) / max(1, len(cells)):.0%})" for cells in known),
            ]
    elif values:
        # One precision for the row: enough for two digits of its SD, and at least one decimal.
        digits = int(np.clip(1 - np.floor(np.log10(np.std(known[-1]) or 1)), 1, 6))
        cells = (
            f"{np.mean(cells):.{digits}f} ({np.std(cells, ddof=1):.{digits}f})" if len(cells) > 1 else "n/a"
            for cells in known
        )
        yield [title, *cells]
    if 0 < len(values) < len(columns[-1]):
        yield [
            f"{title}: not known",
            *(len(everyone) - len(cells) for everyone, cells in zip(columns, known, strict=True)),
        ]


def cohort_table(analysis: Analysis) -> Records:
    """Make a row for each observation, and for each participant who was left out."""
    cohort = analysis.cohort
    twins = {
        subject: " ".join(f"sub-{twin}" for twin in group if twin != subject)
        for group in cohort.twins
        for subject in group
    }

    def runs_left_out(subject: str) -> dict[str, str]:
        return {
            "runs_left_out": "; ".join(
                f"{name}: {why}" for name, why in cohort.exclusions.runs.get(subject, {}).items()
            )
        }

    for (key, runs), value, filled_edges in zip(cohort.runs.items(), cohort.study.target, analysis.filled, strict=True):
        yield {
            "participant_id": f"sub-{key.subject}",
            "included": True,
            **cohort.target.column(value),
            "runs": len(runs),
            "filled_edges": filled_edges,
            "identical_to": twins.get(key.subject),
            "reason": None,
            **condition_columns(runs, cohort.target.varies_by),
            **{name: values.get(key) for name, values in cohort.quality.items()},
            **runs_left_out(key.subject),
        }
    for subject, reason in sorted(cohort.exclusions.participants.items()):
        yield {"participant_id": f"sub-{subject}", "included": False, "reason": reason} | runs_left_out(subject)
