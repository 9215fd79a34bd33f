"""Numbers that stand for a missing value. They are judged on the distinct values, so their frequency hides none."""

import re

import numpy as np

_CODE = re.compile(r"-9|-?(9{2,}(\.9+)?|9{2,}[78]|9{3,}\d|([5-8])\3{2,})|-(88|77)")
# Studies have several codes in a row, for refused, not known and not asked. These count only beside one of the above.
_KIN = re.compile(r"-[1-8]|-?9[5-8]|-?(55|66|77|88)")
# How many times the others' range a code lies from them. 99 may be an age or an IQ, and one 999 a reaction time.
_FAR, _APART = 2, 0.25
_MOST_KINDS, _FEWEST_OTHERS = 5, 3
_WORDS = re.compile(
    r"((data|value|answer|response|information) )?(is |was )?"
    r"(unknown|unk|missing|unspecified|unreported|unavailable|undisclosed|n\.?a|no (data|answer|response|information)"
    r"|not (known|available|applicable|reported|assessed|recorded|collected|specified|stated|given|provided|asked"
    r"|answered|measured|disclosed)|(do not|don't|dont|does not|doesn't) know"
    r"|(refused?|declined?|(prefers?|preferred|chose) not|did not)( (to )?(say|answer|state|respond|report|disclose))?)"
    r"( (data|values?|code|information))?"
)
_OUTLYING_SPREADS, _OUTLYING_SPREADS_OF_ROWS = 20, 10


def is_code(text: str) -> bool:
    """Say whether a number is spelled like a code for missing, such as -9 or 999."""
    return bool(_CODE.fullmatch(text))


def means_unknown(text: str) -> bool:
    """Say whether words such as "not reported" or "unknown / refused" say only that there is no value."""
    plain = re.sub(r"\bn/a\b", "na", text.casefold().replace("\u2019", "'"))
    parts = [" ".join(re.split(r"[\s_-]+", part)).strip(" .") for part in re.split(r"[/,;()]|\bor\b", plain)]
    return any(parts) and all(_WORDS.fullmatch(part) for part in parts if part)


def among_numbers(numbers: np.ndarray) -> tuple[list[float], dict[float, str]]:
    """Find the values that are surely codes, and others that may be, with the reason."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    is_like = np.array([is_code(f"{value:.10g}") for value in values], bool)
    is_outlying = _outlying(values)
    is_kin = np.array([bool(_KIN.fullmatch(f"{value:.10g}")) for value in values], bool) & is_like.any()
    usual = ~is_like & ~is_outlying
    # Kin that leave a gap to the other values are codes too, but a scale that runs on through them is none.
    if (usual & ~is_kin).sum() >= _FEWEST_OTHERS:
        others = values[usual & ~is_kin]
        usual &= ~is_kin | (np.maximum(others.min() - values, values - others.max()) <= max(1, _APART * np.ptp(others)))
        usual &= ~(is_kin & (values < 0) & (others.min() >= 0) & (-9 in values) & ((values < 0).sum() <= _MOST_KINDS))
    lowest, highest = (values[usual].min(), values[usual].max()) if usual.any() else (0, 0)
    distances, span = np.maximum(lowest - values, values - highest), highest - lowest
    is_long, is_apart = is_like & (np.abs(values) > 100), distances > _APART * span
    is_sure = is_like & ((distances > _FAR * span) | ((values < 0) & (lowest >= 0)))
    reasons = {
        "is far from all others, and will dominate the regression": is_outlying | _far_from_most(values, numbers),
        "looks like a code": is_long & (is_apart | (counts > 2 * counts[usual].max(initial=1))),
        "is negative, and all other values are above 1": (values < 0) & _are_few_negative_codes(values),
    }
    suspects = {float(value): why for why, marked in reasons.items() for value in values[marked]}
    return values[is_sure | (is_long & is_apart & (counts > 1))].tolist(), suspects


def among_categories(categories: list[str]) -> list[str]:
    """Find words for missing, and codes such as 99 or 998, unless other categories are numbers of about that size."""
    codes = [category for category in categories if re.fullmatch(r"9+[5-9]|([5-8])\1+", category)]
    largest = max(
        (float(category) for category in categories if category.isdecimal() and category not in codes), default=0
    )
    words = list(filter(means_unknown, categories))
    return [code for code in codes if float(code) > 10 * largest] + words


def _are_few_negative_codes(values: np.ndarray) -> bool:
    negative = values[values <= 1]
    return values.size - negative.size >= 5 and negative.size <= _MOST_KINDS and set(negative) <= set(range(-9, 0))


def _outlying(values: np.ndarray) -> np.ndarray:
    low, middle, high = np.percentile(values, [25, 50, 75], method="nearest") if values.size else (0, 0, 0)
    return (np.abs(values - middle) > _OUTLYING_SPREADS * (high - low)) & (high > low)


def _far_from_most(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Mark the values that lie far from most rows. This tells where distinct values are too few for `_outlying`."""
    low, middle, high = np.nanpercentile(numbers, [10, 50, 90])
    return (np.abs(values - middle) > _OUTLYING_SPREADS_OF_ROWS * (high - low)) & (high > low)
