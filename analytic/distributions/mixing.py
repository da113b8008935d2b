"""The service time of an arrival drawn from several streams."""

from collections.abc import Sequence

from busyhour.model.distributions import Distribution, Mixture


def mixed(parts: Sequence[Distribution], weights: Sequence[float]) -> Distribution:
    """The mixture in proportion to `weights`, with equal parts merged."""
    shares: dict[Distribution, float] = {}
    for part, weight in zip(parts, weights, strict=True):
        shares[part] = shares.get(part, 0.0) + weight
    if len(shares) == 1:
        return parts[0]
    total = sum(shares.values())
    return Mixture(parts=tuple(shares), probabilities=tuple(share / total for share in shares.values()))
