"""BIDS file names, what their labels mean, and labels that keep different settings apart."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

_LEADING = "sub ses cohort sample task acq ce trc rec dir run mod echo flip inv mt part proc hemi space split"
_MIDDLE = "recording chunk atlas seg scale res den label"
_KNOWN_ORDER = f"{_LEADING} {_MIDDLE}".split()
_TRAILING = ["stat", "order", "desc"]

# Entities that tell copies of one acquisition apart.
RESAMPLING = ("space", "cohort", "res", "den")
# These tell processings of one scan apart, and so does any entity that BIDS does not know.
_PROCESSING = ("proc", "hemi", "label")
# These may do either: name the only form of a scan, or one of several.
FORMS = ("rec", "echo")
PARCELLATION = ("atlas", "seg", "scale")
SCAN = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run")


@dataclass(frozen=True)
class Name:
    """Hold a BIDS file name as its entities, suffix and extension."""

    entities: Mapping[str, str]
    suffix: str = ""
    extension: str = ""

    @classmethod
    def of(cls, path: Path | str) -> "Name":
        """Parse a file's name, and never its folders."""
        stem, extension = _stem_and_extension(Path(path).name)
        parts = stem.split("_")
        entities = dict(part.split("-", 1) for part in parts if "-" in part)
        return cls(entities, "" if "-" in parts[-1] else parts[-1], extension)

    def get(self, key: str) -> str | None:
        """Return an entity's value, or None."""
        return self.entities.get(key)

    def but(self, suffix: str = "", extension: str = "", **entities: str | None) -> "Name":
        """Return a name with this suffix and extension, and with these entities set or, by None, removed."""
        merged = {**self.entities, **entities}
        return Name({key: value for key, value in merged.items() if value is not None}, suffix, extension)

    def without(self, keys: Iterable[str]) -> "Name":
        """Return a copy that lacks these entities."""
        dropped = set(keys)
        return replace(self, entities={key: value for key, value in self.entities.items() if key not in dropped})

    def only(self, keys: Iterable[str]) -> "Name":
        """Return a copy that has no entities but these."""
        return self.without(self.entities.keys() - set(keys))

    @property
    def processing(self) -> dict[str, str]:
        known = {*_KNOWN_ORDER, *_TRAILING} - set(_PROCESSING)
        return {key: value for key, value in self.entities.items() if key not in known}

    def without_dots(self) -> "Name":
        """Replace the dots in labels, which other tools would take for the start of the extension."""
        return replace(self, entities={key: value.replace(".", "p") for key, value in self.entities.items()})

    @property
    def stem(self) -> str:
        others = [key for key in self.entities if key not in _KNOWN_ORDER + _TRAILING]
        keys = [key for key in _KNOWN_ORDER + others + _TRAILING if key in self.entities]
        return "_".join(f"{key}-{self.entities[key]}" for key in keys)

    def __str__(self) -> str:
        return "_".join(filter(None, [self.stem, self.suffix])) + self.extension

    def path(self, root: Path) -> Path:
        """Return where the file belongs in a dataset: in sub-*/[ses-*/]func/."""
        folders = [f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities]
        return root.joinpath(*folders, "func", str(self))


def is_malformed(path: Path) -> bool:
    """Say whether a name has a part that is neither an entity nor its suffix, as a backup's often has."""
    return any("-" not in part for part in path.name.split("_")[:-1])


def sidecar_of(path: Path) -> Path:
    """Return the path of a file's JSON sidecar."""
    return with_extension(path, ".json")


def with_extension(path: Path, extension: str) -> Path:
    """Replace a path's whole extension, such as .nii.gz."""
    return path.with_name(_stem_and_extension(path.name)[0] + extension)


def _stem_and_extension(name: str) -> tuple[str, str]:
    """Split off the extension.

    A label may hold a dot, as in desc-denoiseScrubbing.5_timeseries.tsv.
    """
    start = name.find(".", name.rfind("_") + 1)
    return (name, "") if start < 0 else (name[:start], name[start:])


def digest(value: object, length: int = 16) -> str:
    """Hash bytes, or any value by its JSON, to `length` hexadecimal digits."""
    text = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=str).encode()
    return hashlib.sha256(text).hexdigest()[:length]


def alphanumeric(text: str, limit: int = 40) -> str:
    """Keep the first `limit` ASCII letters and digits, as a label needs."""
    return re.sub(r"[^A-Za-z0-9]", "", text)[:limit]


def capitalised(text: str) -> str:
    """Make the first letter upper case, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def settings_label(settings: Mapping[str, object]) -> str:
    """Make a label of settings: a readable one such as Eps0p5 where that is unambiguous, and otherwise a hash."""
    texts = {key: str(value) for key, value in settings.items()}
    if all(re.fullmatch(r"[a-z]+=(\d+(\.\d+|e-\d+)?|[a-z]+)", f"{key}={text}") for key, text in texts.items()):
        spelled = "".join(
            capitalised(key) + capitalised(text.removesuffix(".0").replace(".", "p").replace("-", "m"))
            for key, text in texts.items()
        )
        if len(spelled) <= 32:
            return spelled
    return "X" + digest(texts, 8)


def strip_prefix(label: str, entity: str) -> str:
    """Remove a leading entity, such as sub- or SUB_, from a label."""
    return re.sub(rf"^{entity}[-_]", "", label.strip(), flags=re.IGNORECASE)


NATIVE = "boldref"
MNI_6, MNI_2009 = "MNI152NLin6Asym", "MNI152NLin2009cAsym"
_PREFERRED = (MNI_6, "MNI152NLin6Sym", MNI_2009)
_BY_FOLDED = {space.casefold(): space for space in _PREFERRED}
_WITH_COHORT = re.compile(r"(.+?)(?:\+|[:_]cohort-)(\d+)$")


def canonical(space: str | None) -> str | None:
    """Give a space its usual spelling, without its cohort. C-PAC writes MNI152NLin6ASym."""
    template = _WITH_COHORT.sub(r"\1", space or "")
    return _BY_FOLDED.get(template.casefold(), template) or None


def in_usual_spelling(name: Name) -> Name:
    """Spell a name as it is compared: space-MNIInfant+1 as space-MNIInfant_cohort-1, and no dot in a label."""
    entities = dict(name.without_dots().entities)
    for key in entities.keys() & {"space", "tpl"}:
        if with_cohort := _WITH_COHORT.fullmatch(entities[key]):
            entities["cohort"] = with_cohort[2]
        entities[key] = canonical(entities[key]) or ""
    return Name(entities, name.suffix, name.extension)


def is_adult_mni(space: str | None) -> bool:
    """Say whether a space is one of the MNI152 templates."""
    return (space or "").startswith("MNI152")


def space_of(name: Name) -> str:
    """Return a name's space in its usual spelling, or the native one if it states none."""
    return canonical(name.get("space")) or NATIVE


def preference(name: Name, first_choice: str | None = None) -> tuple[object, ...]:
    """Rank a copy of a run, where lower is better: the atlas's own space, then the usual ones, then 2 mm."""
    ranking = [first_choice, *_PREFERRED, space_of(name)]
    resolution = (name.get("res") or "").lstrip("0")
    return ranking.index(space_of(name)), resolution != "2", resolution, str(name)


_EYES = "eyes?(open(ed)?|closed?)"
# Rest may be followed by anything, as in restawake, but some tasks' names start with the same letters.
_REST = re.compile(
    rf"(?i:(pre|post|e[oc]|{_EYES})?(rest(?!r[aiu]|or|udy|art|aur).*|rs(f?mri|fc|bold|e[oc]|{_EYES})?\d*)|{_EYES}\d*)"
    r"|.*[a-z\d]Rest(ing)?([A-Z\d].*)?"
)


def is_task(name: Name) -> bool:
    """Say whether a run has a task label that is no spelling of rest."""
    label = name.get("task")
    return bool(label and not _REST.fullmatch(label))
