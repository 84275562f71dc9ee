"""What a solver adapts as it goes, recorded once so that all tiles can follow it.

Sharp edges settle long after the objective has. Tiles that adapted and stopped each on their
own would leave those edges at different stages, which shows where they meet.
"""

from dataclasses import dataclass, field


@dataclass
class Pace:
    degree: float  # The objective scales with this power of the image.
    # ADMM's penalties by term, in the image's units, at the start and after each adaptation.
    penalties: list[dict[str, float]] = field(default_factory=list)
    iterations: int | None = None  # None while it is being recorded.
