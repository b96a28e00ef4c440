"""The analyses that run on several ranks. Any other is refused before it starts."""

from ..errors import InputError

OFFERED = ("steady", "modes", "passage", "evolution", "correlation", "statistics", "cycles")


def not_offered(what: str) -> InputError:
    return InputError(
        "the distributed solver offers steady states, modes, passage, evolution, correlations and "
        f"current statistics, but not {what}; leave that out, or use one process and another solver"
    )


def require_offered(analysis: str) -> None:
    """By the tag of its solution."""
    if analysis.removesuffix(" solution") not in OFFERED:
        raise not_offered(f"the {analysis}")
