"""What a column holds, as far as the words in its name tell."""

import re
import unicodedata

# Words that say how or when something was noted, and not what.
_FILLERS = (
    "id|name|code|label|no|nr|num|number|serial|model|type|make|status|at|in|of|the|scan|scanning|mri|fmri|mr|imaging"
    "|acquisition|acq|study|data|collection|recruitment|recruiting|testing|assessment|research|clinical|visit|session"
    "|baseline|interview|participant|subject|subj|patient|biological|bio|assigned|birth|reported|self|demo|years|year"
    "|yrs|yr|head|receive|magnetic|device|pt|dem"
)
_UNITS = "months|month|mo|weeks|days|group|s|ms|sec|seconds|tesla"
_KINDS = {
    "site": "sites?|center|centre|institution",
    "scanner": "scanners?|manufacturers?|vendor|deviceserial|stationname",
    "age": "age|edad",
    "sex": "sex|gender|sexe|sexo|geschlecht",
    "acquisition": "fieldstrength|coil|protocol|batch|repetitiontime|softwareversions?",
}
# These are too short or too common to tell anything inside a longer name.
_ONLY_ALONE = "tr|eyes?(open|closed)*"
# With one of these, a name speaks of the illness or of a finding, which may well follow the target.
_NO_CONFOUND = re.compile(r"onset|diagnos|lesion|tumou?r|stimulation|injection|hormone|predicted|brainage")


def held_by(column: str) -> str | None:
    """Name the kind of confound that a column is outright: site, scanner, age, sex or acquisition."""
    return _kind("".join(_words(column)), _FILLERS)


def is_site(column: str) -> bool:
    """Say whether a column names sites or scanners, so that its numbers are only codes."""
    places = f"(?:{_KINDS['site']}|{_KINDS['scanner']})"
    return bool(re.fullmatch(f"(?:{_FILLERS})*{places}(?:{_FILLERS}|{places})*", "".join(_words(column))))


def confound_kind(column: str) -> str | None:
    """Name the kind of confound that any word of a column's name suggests, however the words are joined."""
    words = _words(column)
    whole = "".join(words)
    fillers = f"{_FILLERS}|{_UNITS}"
    if _NO_CONFOUND.search(whole):
        return None
    if re.fullmatch(f"(?:{_FILLERS})*(?:{_ONLY_ALONE})(?:{fillers})*", whole):
        return "acquisition"
    pieces = [whole, *words, *map(str.__add__, words, words[1:])]
    return next(filter(None, (_kind(piece, fillers) for piece in pieces)), None)


def _kind(text: str, endings: str) -> str | None:
    for kind, stems in _KINDS.items():
        if re.fullmatch(f"(?:{_FILLERS})*(?:{stems})(?:{endings}|{stems})*", text):
            return kind
    return None


def _words(name: str) -> list[str]:
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    return re.findall(r"[^\W\d_]+", parted.casefold())
