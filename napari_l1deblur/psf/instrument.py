"""What a file says about the microscope that recorded it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Optics:
    """``None`` stands for what the file does not say.

    Attributes
    ----------
    kind : str
        Such as "widefield" or "confocal".
    na, n_immersion : float
        Of the objective that detects.
    emission, excitation : tuple of float
        Wavelengths in micrometres, one for each channel.
    pinhole : float
        Its diameter in Airy units.
    """

    kind: str | None = None
    na: float | None = None
    n_immersion: float | None = None
    emission: tuple[float | None, ...] | None = None
    excitation: tuple[float | None, ...] | None = None
    pinhole: float | None = None
