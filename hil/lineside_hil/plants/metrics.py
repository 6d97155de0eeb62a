"""How a plant sums up its samples as a metric. With no samples there is no value, and never a zero."""

from collections.abc import Callable, Iterable, Sequence


def summary(of: Callable[[Sequence[float]], float], samples: Iterable[float], digits: int) -> float | None:
    """Return `of` the samples, such as `max` or `fmean`, rounded to that many decimals."""
    taken = list(samples)
    return round(of(taken), digits) if taken else None
