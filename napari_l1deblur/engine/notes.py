"""What a run found, assumed and adjusted, as data. ``reporting.wording`` has the words for each."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, dataclass_transform

PSFSource = Literal["given", "points", "optics", "header", "spectrum", "none"]
Widths = tuple[float, ...]  # On each of a PSF's axes.


class Fact(Enum):
    """The notes that carry no figure."""

    PLANE_OF_FOCUS = auto()
    ZERO_VARIANCE = auto()
    BACKGROUND_ANEW = auto()
    RECIPE_NAMES_NO_IMAGE = auto()
    PSF_HAS_NO_SIZE = auto()
    IMAGE_HAS_NO_SIZE = auto()
    PSF_HAS_NO_Z_STEP = auto()
    IMAGE_HAS_NO_Z_STEP = auto()
    NEAREST_PSF = auto()
    FLAT_FOR_NO_Z_STEP = auto()
    PLANES_TOO_FAR = auto()
    OPTICS_NEED_SIZE = auto()
    UNLIKE_OPTICS = auto()
    BLENDED_PSF = auto()
    LEFT_AS_IT_IS = auto()
    HAZE_LEFT_IN = auto()
    CORRELATED_NOISE = auto()
    OUTLIERS_FITTED = auto()
    NEGATIVE_SOURCES = auto()
    RINGS = auto()
    GRAIN = auto()
    RESIDUAL = auto()
    OTHER_EXPOSURES = auto()
    PSFS_MATCHED = auto()
    PSF_OF_THE_SUM = auto()
    ONE_PSF_FOR_THE_FIELD = auto()


@dataclass_transform(frozen_default=True)
class Record:
    """A note with figures. Each subclass is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


Note = Fact | Record | str  # Text is a remark that is passed on as it is.


class AxisGuess(Record):
    role: str  # "depth", "channels" or "colours"
    length: int
    axis: int  # -1 if it was taken so for being short and last.


class PlanesGuess(Record):
    role: str  # "frames", "channels" or "colours"
    count: int
    by_file: bool  # Whether the file calls them so.


class MicrometresGuess(Record):
    size: float


class VarianceFrom(Record):
    name: str
    scaled: bool


class FlagsFrom(Record):
    name: str


class Candidate(Record):
    """A PSF that lost. ``score`` is None if it was not tried on the data."""

    source: PSFSource
    fwhm: Widths
    score: float | None = None


class PSFOrigin(Record):
    source: PSFSource
    fwhm: tuple[Widths, Widths] = ((), ())  # The least and the most, over the image.
    voxel_size: Widths = ()
    unit: str = ""
    points: int = 0
    nodes: int = 1
    instrument: str = ""
    assumed: tuple[str, ...] = ()  # Phrases that follow "assuming".
    deconvolved: bool = False
    transmitted: bool = False
    asked: bool = False  # Whether the user chose the source.
    candidates: tuple[Candidate, ...] = ()
    notes: tuple[Note, ...] = ()  # What else was decided on the way.
    channel: int | None = None  # None if it holds for all.


class UnusableOptics(Record):
    error: str


class PSFByDepth(Record):
    depth: float  # Of the plane nearest the coverslip, in micrometres.
    upwards: bool


class Resampled(Record):
    sizes: str  # From which to which, with their units.


class Narrowed(Record):
    share: float  # Of the PSF's width.


class Retreated(Record):
    signs: tuple[Fact, ...]  # What a trial showed.


class Applied(Record):
    """A field of the model as run that changes the data before the fit, or the image after it."""

    name: str
    value: float


class Chose(Record):
    models: tuple[Any, ...]
    background: float | None  # None unless it is one number.


class Ended(Record):
    message: str  # The solver's own.
    stopped: bool = False
    planes_left: int = 0


class Tiled(Record):
    count: int
    shape: tuple[int, ...]


class Combined(Record):
    names: tuple[str, ...]  # Of the exposures that were used.
    upsample: tuple[int, ...]
    farthest: float  # The largest shift, in the exposures' pixels.
    fluxes: tuple[float, ...]  # Over the first one's.


class Dropped(Record):
    name: str
    why: str  # "blank", "unaligned", "warped", "outside" or "asked"
    degrees: float = 0.0  # Of a warped one: its rotation, and by what share it is larger.
    growth: float = 0.0


class Replicated(Record):
    count: int  # 0 if the run was stopped before they were done.


class LightChanged(Record):
    ratio: float
    excluded: float  # The share of the image's light that lay in outliers and bad lines.


class SourcesChanged(Record):
    ratio: float
    faint: bool
