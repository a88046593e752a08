"""Which options of an amplification go together. Specs check this too, so it imports nothing."""

NESTED = "nested"


def refusal(split: object, p_star: float | None, sequence: str, largest_group: int | None) -> str:
    """Why these cannot be combined, or nothing."""
    if split != NESTED:
        return 'largest_group needs split = "nested"' * (largest_group is not None)
    if p_star is not None:
        return (
            'split = "nested" cannot keep the promise of p_star: how well an inner level flags '
            "depends on its own part of the record. Remove p_star, or set split = true"
        )
    if sequence != "optimal":
        return (
            'split = "nested" needs the optimal sequence, since each level of the sign sequence '
            "would need a signal qubit of its own. Remove sequence, or set split = true"
        )
    return ""
