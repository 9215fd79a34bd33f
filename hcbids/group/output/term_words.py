"""What a term asks, and what its sign means, in words."""

from hcbids.errors import spelled_out
from hcbids.evaluation.design.terms import Factor, Term


def meaning(term: Term) -> str:
    """Say what a weight does if the term has an effect, as in "changes with age differently by diagnosis"."""
    first, *others = [*term.numbers, *reversed(term.categories)]
    effect = f"differs by {first.name}"
    if not first.levels:
        effect = f"changes with {first.name}{', along a line or a curve' if first.knots and not others else ''}"
    if not others:
        return effect
    names = spelled_out([factor.name for factor in reversed(others)])
    return f"{effect} in a way that depends on {names}{' together' if len(others) > 1 else ''}"


def direction(term: Term, sign: int = 1) -> str:
    """Say what a weight does where the t of a term of one column has this sign."""
    first, *others = [*term.numbers, *reversed(term.categories)]
    verb = "rises" if sign > 0 else "falls"
    more, less = (0, 1) if sign > 0 else (1, 0)
    if not others:
        return (
            f"is higher {_side(first, more)} than {_side(first, less)}" if first.levels else f"{verb} with {first.name}"
        )
    if len(others) > 1:
        codes = [f"{factor.levels[0]} as +1 and {factor.levels[1]} as -1" for factor in term.categories]
        counting = f", counting {'; '.join(codes)}" if codes else ""
        return f"{verb} with the product of {spelled_out([factor.name for factor in term.factors])}{counting}"
    along = f"with {first.name}"
    if first.levels:  # in the order of the levels, as of sessions, which turns the sign
        along = f"from {first.name} {first.levels[0]} to {first.levels[1]}"
        more, less = less, more
    return f"rises more, or falls less, {along} {_side(others[0], more)} than {_side(others[0], less)}"


def _side(factor: Factor, side: int) -> str:
    return (
        f"for {factor.name} {factor.levels[side]}" if factor.levels else f"at a {('high', 'low')[side]} {factor.name}"
    )
