"""How the study that found the stated edges differs from this one, and whether it had the same people."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcbids.bids.names import Name
from hcbids.bids.tables.reader import category_key, column_key, read_table
from hcbids.errors import GIVEN_EDGES, HcbidsError, counted, spelled_out
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.edge_list import EdgeList, StatedEdge, turned
from hcbids.group.inputs.same_regions import are_other_regions, differing_names, differing_places, differing_values
from hcbids.group.inputs.stored_runs import stored_among
from hcbids.group.output.findings import is_signed
from hcbids.group.output.names import describe_series
from hcbids.group.questions.hypotheses.naming import OtherRegions


@dataclass(frozen=True)
class FirstStudy:
    """The stated `edges` with this study's meaning of their signs, and the `doubts` that the user is told of.

    `shared` counts the participants who were in both studies.
    """

    edges: Sequence[StatedEdge]
    is_turned: bool
    shared: int
    doubts: list[str]


def first_study(stated: EdgeList, cohort: Cohort) -> FirstStudy:
    """Compare what is known of the first study with this cohort, and refuse another atlas."""
    is_turned, doubts = _contrast(stated, cohort)
    edges = [turned(edge) if is_turned else edge for edge in stated.edges]
    if not is_signed(cohort) and any(edge.sign for edge in edges):
        doubts.append("An F test has no sign, so the stated signs are not used.")
        edges = [replace(edge, sign=0) for edge in edges]
    if shared := _shared_participants(stated, cohort):
        doubts.append(
            f"The stated edges were found in the same scans or people ({shared:,} of these "
            f"{counted(cohort.participants, 'participant')}), so this is no confirmation, and its p-values are too low."
        )
    return FirstStudy(edges, is_turned, shared, doubts + _unlike_series(stated, cohort))


def _contrast(stated: EdgeList, cohort: Cohort) -> tuple[bool, list[str]]:
    """Say whether the signs must be turned, and how the contrasts differ beyond their order."""
    sidecar = stated.sidecar
    if not (sidecar or stated.classes):
        return False, []
    if sidecar.get("Term") or cohort.target.term:
        return _contrast_of_terms(stated, cohort)
    first = stated.classes, sidecar.get("OutcomeColumn"), sidecar.get("ChangeBetween", ())
    change = cohort.request.change_between
    own = cohort.classes if cohort.request.label_column else (), cohort.request.outcome_column, change
    is_turned = _are_reversed(first[0], own[0]) != _are_reversed(first[2], own[2])
    keys = [[_labels(classes), column_key(outcome or ""), _labels(sides)] for classes, outcome, sides in (first, own)]
    compared = slice(None) if sidecar else slice(2)  # names of columns tell of no change
    if keys[0][compared] == keys[1][compared]:
        return is_turned, []
    turning = "turned" if is_turned else "taken as they are"
    return is_turned, [
        f"The stated edges come from another contrast ({_contrast_text(*first)}) than this one "
        f"({_contrast_text(*own)}). Their signs are {turning}: check that they mean the same."
    ]


def _contrast_of_terms(stated: EdgeList, cohort: Cohort) -> tuple[bool, list[str]]:
    """Compare two studies of which one has a term. Each category in the other order turns the signs once."""
    term = cohort.target.term
    first = stated.sidecar.get("Term") or ""
    levels = {column_key(name): own for name, own in stated.sidecar.get("TermLevels", {}).items()}
    pairs = [(levels.get(column_key(factor.name), ()), factor.levels) for factor in (term.categories if term else ())]
    pairs.append((stated.sidecar.get("ChangeBetween", ()), cohort.request.change_between))
    is_turned = sum(_are_reversed(*pair) for pair in pairs) % 2 == 1
    factors = [set(map(column_key, text.split(":"))) for text in (first, cohort.target.name if term else "")]
    if factors[0] == factors[1] and all(_labels(there) == _labels(here) for there, here in pairs):
        return is_turned, []
    return is_turned, [
        f"The stated edges come from another contrast or other categories ({first or 'no term'}) than this one "
        f"({cohort.target.name or 'one cohort'}). Check that their signs mean the same."
    ]


def _label(text: str) -> str:
    return category_key(text).removeprefix("ses-").removeprefix("task-").removeprefix("condition-")


def _labels(texts: Sequence[str]) -> set[str]:
    return set(map(_label, texts))


def _are_reversed(first: Sequence[str], own: Sequence[str]) -> bool:
    """Say whether one of two labels has changed sides. The other may have another name here."""
    return len(first) == len(own) == 2 and any(_label(first[side]) == _label(own[1 - side]) for side in (0, 1))


def _contrast_text(classes: Sequence[str], outcome: str | None, change: Sequence[str]) -> str:
    text = " against ".join(classes) or (f"the slope on {outcome}" if outcome else "one cohort's mean")
    return text + (f", in the change from {change[0]} to {change[1]}" if change else "")


def _shared_participants(stated: EdgeList, cohort: Cohort) -> int:
    """Count those with a scan that the first study had, or who were in it if it lies in the same output folder."""
    digests = set(stated.sidecar.get("Series", {}).get("Digests", ()))
    shared = {run.subject for run in cohort.all_runs if run.digest in digests}
    stored = stored_among(cohort.all_runs)
    if stored and stated.path.resolve().parent.parent in stored[0].output.path.resolve().parents:
        with suppress(HcbidsError):  # it is no file of an analysis
            table = read_table(stated.path.with_name(str(Name.of(stated.path).but("cohort", ".tsv")))).with_header()
            included = {row[0].removeprefix("sub-") for row in table.rows if row[1] == "true"}
            shared |= included & {run.subject for run in stored}
    return len(shared)


def _unlike_series(stated: EdgeList, cohort: Cohort) -> list[str]:
    own = json.loads(json.dumps(describe_series(cohort)["Series"]))
    if not (first := stated.sidecar.get("Series")):
        return _unrecorded(stated, cohort)
    doubts = []
    if difference := differing_names(first, own) or differing_places(first, own):
        if are_other_regions(first, own) and not cohort.all_regions.members:
            copy = "its .to_dict()" if str(stated.path) == GIVEN_EDGES else "a copy without the .json file"
            raise OtherRegions(
                f"{stated.path} comes from an atlas with other regions: {difference}. Use that atlas; or, if its "
                f"names mean the same regions here, give {copy}."
            )
        doubts.append(f"The first study's atlas differs from this one: {difference}.")
    views = [
        {"Networks": False, "Conditions": series["Conditions"] or None} | series["View"] for series in (first, own)
    ]
    processing = [_processing(series) for series in (first, own)]
    for what, pair in (("view", views), ("denoising", processing)):
        # Arrays tell nothing of their denoising.
        if (what == "view" or (first["Desc"] and own["Desc"])) and (differences := differing_values(*pair)):
            doubts.append(f"The stated edges come from another {what}: {spelled_out(differences)}.")
    return doubts


def _processing(series: dict[str, Any]) -> dict[str, Any]:
    by_another_tool = {"Strategy": "another tool's", "desc": series["Desc"]}
    return (series["Denoising"] or by_another_tool) | {
        key: series[key] for key in ("TaskRegressed", "StimulusRegressed")
    }


def _unrecorded(stated: EdgeList, cohort: Cohort) -> list[str]:
    """Tell what a file's name does, where its sidecar is gone or is of a release up to 0.3.0."""
    if not stated.is_of_findings or np.isnan(stated.edges[0].t):
        return []
    doubts = [
        f"{stated.path} comes with no record of its scans and regions, so it is not checked that its study had other "
        "people and the same atlas."
    ]
    if not (stated.sidecar or stated.classes) and cohort.request.label_column and len(cohort.classes) == 2:
        doubts.append(
            f"The order of its classes is unknown too: a positive t is taken as higher in {cohort.classes[0]}."
        )
    first = Name.of(stated.path).get("desc")
    run = cohort.all_runs[0]
    if first and run.series_desc and first != (own := run.series_desc + run.view.label):
        doubts.append(f"The stated edges come from another view or denoising: desc-{first}, and here desc-{own}.")
    return doubts
