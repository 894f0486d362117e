"""A root in a bracket. Importing SciPy's would add a tenth to the time of a small run."""

from collections.abc import Callable


def root_between(function: Callable[[float], float], a: float, b: float) -> float:
    """To rounding error, by the Illinois rule. `function` differs in sign at `a` and `b`."""
    at_a, at_b = function(a), function(b)
    while at_b and abs(b - a) > 1e-15 + 1e-14 * abs(b):
        guess = b - at_b * (b - a) / (at_b - at_a)
        at_guess = function(guess)
        if (at_guess > 0) == (at_b > 0):
            at_a /= 2  # an end that stays would slow the search down
        else:
            a, at_a = b, at_b
        b, at_b = guess, at_guess
    return b
