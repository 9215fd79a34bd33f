"""Sorts what the participant level wrote into settings that must not be mixed, and into methods."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from hcbids.bids.dataset import require_output, subjects_in
from hcbids.bids.derivatives.outputs import Output, read_outputs, read_series, source_name
from hcbids.bids.inputs.index import Selection
from hcbids.bids.inputs.series_companions import joined_series
from hcbids.bids.names import FORMS, PARCELLATION, RESAMPLING, Name, preference, space_of
from hcbids.group.inputs.output_filter import output_filter
from hcbids.group.inputs.runs import acquisition_of
from hcbids.plugin import Estimator
from hcbids.plugin.declarations import FittedStage
from hcbids.plugin.settings import Method
from hcbids.signals.view import View

# By participant, and then by acquisition.
Connectomes = dict[str, dict[str, Output]]


@dataclass(frozen=True)
class Setting:
    """The connectomes of one atlas and one processing. `failures` says why participants lack runs in it.

    With a `view`, those connectomes only say which series there are, and the setting's own are yet to be made.
    """

    stem: str
    outputs: dict[Method, Connectomes]
    failures: dict[str, str]
    view: View | None = None

    @property
    def fullest_method(self) -> Method:
        return max(self.outputs, key=lambda method: len(self.outputs[method]))

    @property
    def participants(self) -> int:
        return len(self.outputs[self.fullest_method])

    def under(self, view: View) -> "Setting":
        """Return the setting of the same series under another view."""
        series = Name.of(source_name(_example(self.outputs[self.fullest_method])))
        stem = Name.of(self.stem).but(desc=series.entities["desc"] + view.label).stem
        return replace(self, stem=stem, view=view)

    def sidecar(self, method: Method | None = None) -> dict[str, Any]:
        """Return the sidecar of one connectome of this method, or of the first."""
        return _example(self.outputs[method or next(iter(self.outputs))]).sidecar


@dataclass(frozen=True)
class Collection:
    """All the participants of an output folder, and the settings of the selected ones."""

    subjects: list[str]
    settings: list[Setting]


def collect(out_dir: Path, selection: Selection) -> Collection:
    """Read the sidecars of the selected connectomes, and sort them into settings."""
    require_output(out_dir)
    by_subject = {subject: read_outputs(out_dir, subject) for subject in selection.chosen_subjects(out_dir)}
    accepts = output_filter(out_dir, selection, list(by_subject.values()))
    accepted = (output for outputs in by_subject.values() for output in outputs.connectomes if accepts(output))
    forms = _telling_forms(output.name for output in accepted)
    failures: dict[str, dict[str, str]] = defaultdict(dict)
    found: dict[str, dict[str, Connectomes]] = defaultdict(lambda: defaultdict(dict))
    for subject, outputs in by_subject.items():
        for output in outputs.outdated:
            reason = "its connectomes are older than its series; run the participant level again"
            failures[_setting_of(Name.of(source_name(output)), forms)][subject] = reason
        for path in outputs.halves:
            reason = f"{path} lacks its {'data file' if path.suffix == '.json' else 'sidecar'}; copy that again"
            failures[_setting_of(Name.of(path), forms)][subject] = f"{reason}, or run the participant level again"
        for status in outputs.statuses:
            failures[_setting_of(status.name, forms)][subject] = status.sidecar["Reason"]
        joined = _joined(outputs.series)
        # The preferred copy of an acquisition comes last, and replaces the others.
        for output in sorted(outputs.connectomes, key=lambda output: preference(output.name), reverse=True):
            name = output.name
            if accepts(output) and selection.space in (None, space_of(name)) and source_name(output) not in joined:
                identity = json.dumps([output.sidecar[key] for key in ("Order", "Estimator", "Parameters", "TopK")])
                found[_setting_of(_of_all_conditions(output), forms)][identity].setdefault(subject, {})[
                    acquisition_of(name)
                ] = output
    settings = []
    for stem, by_identity in sorted(found.items()):
        methods = {recorded_method(_example(connectomes).sidecar): connectomes for connectomes in by_identity.values()}
        in_order = dict(sorted(methods.items(), key=lambda item: item[0].sort_key))
        # A run's failure is recorded under its series, whose name lacks the view.
        series_stem = _setting_of(Name.of(source_name(_example(next(iter(in_order.values()))))), forms)
        settings.append(Setting(stem, in_order, failures[stem] | failures[series_stem]))
    return Collection(subjects_in(out_dir), settings)


def recorded_method(sidecar: dict[str, Any]) -> Method:
    """Describe the method that wrote a connectome, without its plugin. No two of these are equal."""

    def stand_in(*arguments: Any, **keywords: Any) -> NoReturn:
        raise AssertionError("only the installed plugin can compute")

    plugin = Estimator(
        sidecar["Estimator"],
        stand_in,
        sidecar["RelationshipMeasure"],
        order=sidecar["Order"],
        signed=sidecar["Signed"],
        repeats=sidecar["RepeatedNodes"],
        diagonal=sidecar["Diagonal"],
        stage=FittedStage(stand_in, stand_in) if sidecar["FittedStage"] else None,
        citation=sidecar["Citation"],
    )
    return Method(plugin, sidecar["Parameters"], sidecar["Order"], sidecar["Plugin"], sidecar["PluginVersion"])


def _example(connectomes: Connectomes) -> Output:
    return next(iter(next(iter(connectomes.values())).values()))


def _of_all_conditions(connectome: Output) -> Name:
    """Return a connectome's name without its condition, since a run's conditions are one setting."""
    name = connectome.name
    label = View(condition=connectome.sidecar.get("Condition", "")).condition_label
    return name.but(desc=name.entities["desc"].removesuffix(label))


def _setting_of(name: Name, forms: Iterable[str]) -> str:
    return name.only([*PARCELLATION, "desc", *name.processing, *forms]).stem


def _telling_forms(names: Iterable[Name]) -> list[str]:
    """Return those of rec- and echo- in which some scan exists twice, so that they stand for processings."""
    values = defaultdict(set)
    for name in names:
        for key in FORMS:
            values[key, name.without([key, *RESAMPLING]).stem].add(name.get(key))
    return sorted({key for (key, _), labels in values.items() if len(labels) > 1})


def _joined(series: list[Output]) -> set[str]:
    """Name XCP-D's joined runs, which 0.1.0 processed too, and whose volumes must not count twice."""
    extracted = {output.path: output for output in series if output.sidecar["Denoising"] is None}
    return {path.name for path in joined_series(extracted, lambda path: read_series(extracted[path]))}
