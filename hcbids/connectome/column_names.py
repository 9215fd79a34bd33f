"""What the name of a series' column says that it holds."""

import functools
import re
import unicodedata
from collections import Counter
from enum import Enum, auto


class Role(Enum):
    """What a column holds. Only its values can confirm `MAYBE_TIME` and `MAYBE_FLAG`."""

    REGION = auto()
    TISSUE_PARCEL = auto()
    ROW_NUMBER = auto()
    TIME = auto()
    MAYBE_TIME = auto()
    MAYBE_FLAG = auto()
    OTHER = auto()


KEEPING_FLAGS = ("keep", "valid", "samplemask")
_TISSUE = (
    r"(gr[ae]y|white)(matter)?|gm|wm|csf|cerebro?spinal(fluid)?|(lateral)?ventricles?|global|gsr?|(whole)?brain|wb"
)
_QUALIFIER = r"mean|average|avg|median|signals?|sig|bold|ts|time(series|course)|mask|eroded|total|raw|and|tissue"
_EXPANSION = r"(derivative\d?|deriv\d?|dt|power\d|squared|sq|lag\d?)*"
_SIGNAL = rf"({_QUALIFIER})*({_TISSUE})({_TISSUE}|{_QUALIFIER})*{_EXPANSION}"
# As AFNI's 3dROIstats, nilearn's maskers, fMRIPrep's confounds, CONN and people's own scripts add them.
_PATTERNS = {
    Role.ROW_NUMBER: r"unnamed01?|index|level0",
    Role.TIME: r"(time(point|stamp)?|volume|frame)(in)?(s|secs?|seconds|ms|index|idx|number|no|id)?|seconds|tr",
    Role.MAYBE_TIME: r"|t|ts|secs?|vol|scan|sample|onset|row|idx|unnamed\d+|level\d",
    Role.MAYBE_FLAG: r"censor(ed)?|scrub(bed)?|excluded?|(motion|is|nonsteadystate)?outliers?\d*|tmask|"
    + "|".join(KEEPING_FLAGS),
    Role.OTHER: r"file|subbrick|background|(participant|subject|session|run)(id)?|task|condition|trialtype|remarks?"
    rf"|notes?|{_SIGNAL}|(trans|rot)[xyz]{_EXPANSION}|[atcw]?compcor\d+|cosine\d+|framewisedisplacement|fd|rmsd"
    r"|(std)?dvars",
    Role.TISSUE_PARCEL: r"(left|right|[lr]h?)?(cerebral|cerebellum|cerebellar|inf|3rd|4th)?"
    r"(whitematter|wm|(lat|lateral)?vent(ri?c(le|al))?)(left|right|[lr]h?)?",
}
# CONN keeps up to this many components of a tissue. More are an atlas of that tissue.
_MOST_COMPONENTS = 16


def name_key(name: str) -> str:
    """Reduce a name to its letters and digits, so that case, spaces and marks do not matter."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@functools.lru_cache(maxsize=8)
def roles_of(names: tuple[str, ...]) -> tuple[Role, ...]:
    """Say what each column holds, as far as the names tell."""
    keys = list(map(name_key, names))
    roles = list(map(_role, keys))
    if keys[:1] == ["tr"]:
        roles[0] = Role.MAYBE_TIME
    stems = {
        place: found[1]
        for place, key in enumerate(keys)
        if roles[place] is Role.REGION and (found := re.fullmatch(rf"({_SIGNAL})(pc|comp|component)?\d+", key))
    }
    # Where nothing else is a region, WM_1, WM_2 and so on are.
    if roles.count(Role.REGION) - len(stems) >= 2:
        sizes = Counter(stems.values())
        for place, stem in stems.items():
            if sizes[stem] <= _MOST_COMPONENTS:
                roles[place] = Role.OTHER
    return tuple(roles)


def _role(key: str) -> Role:
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, key)), Role.REGION)
