"""What a file says about how its picture was made, for the methods that can use it."""

from dataclasses import dataclass

from fairpd_cli._types import Array


@dataclass(frozen=True)
class Optics:
    """The microscope, as one channel saw it. What the file does not state is `None`."""

    numerical_aperture: float | None = None
    emission: float | None = None
    """Nanometres."""
    excitation: float | None = None
    """Nanometres."""
    immersion_index: float | None = None
    pinhole_airy: float | None = None
    """The pinhole's diameter in Airy units."""
    pinhole_micrometres: float | None = None
    """Its diameter where it stands in the microscope, not as projected into the sample."""
    magnification: float | None = None
    """Of the objective alone."""
    modality: str | None = None
    """One of "widefield", "confocal", "spinning-disk", "multiphoton", "light-sheet", "brightfield" and "other"."""


@dataclass(frozen=True, eq=False)
class Quantisation:
    """How a JPEG was compressed. All of it describes the upright picture, after its EXIF orientation."""

    tables: tuple[Array, ...]
    """For each component, the 8×8 steps on a scale of 0 to 255, indexed by (vertical, horizontal) frequency."""
    subsampling: tuple[tuple[int, int], ...]
    """For each component, the rows and columns of pixels that one of its samples covers."""
    colour: str
    """What the components are: "grey", "YCbCr", "RGB", "CMYK" or "YCCK"."""
    offset: tuple[int, int] = (0, 0)
    """The first row and column at which the blocks of all components begin. A mirrored axis starts with a part."""
    transposed: bool = False
    """Whether rows and columns changed places. The other fields already allow for it."""


@dataclass(frozen=True, eq=False)
class Mosaic:
    """A colour filter array: each pixel measured one of red, green and blue."""

    pattern: Array
    """The colour, from 0 to 2, of each pixel in the block that repeats from the image's first corner."""
    samples: Array | None = None
    """A camera's own values, where the image's data is the picture developed from them. Otherwise the data is these."""
    black: Array | None = None
    """Their value for no light, in the shape of `pattern`."""
    white: float | None = None
    """The value at which they saturate."""
    balance: Array | None = None
    """The white balance: a gain for each colour, of which the least is 1."""
    matrix: Array | None = None
    """From the balanced colours to linear sRGB."""


_IMMERSIONS = {"air": 1.0, "dry": 1.0, "water": 1.333, "sil": 1.406, "glyc": 1.456, "oil": 1.518}
_MODALITIES = {
    "spinning-disk": ("spinning", "spindisk"),
    "multiphoton": ("multiphoton", "twophoton"),
    "light-sheet": ("spim", "lightsheet"),
    "confocal": ("confocal",),
    "brightfield": ("brightfield",),
    "widefield": ("widefield", "camera", "totalinternalreflection", "tirf"),
}


def immersion_index(medium: str | None) -> float | None:
    """The usual refractive index of an immersion medium, by its name."""
    return next((index for name, index in _IMMERSIONS.items() if (medium or "").lower().startswith(name)), None)


def modality(words: str | None) -> str | None:
    """One of `Optics.modality`, from a maker's own words for it."""
    if not (text := "".join(filter(str.isalpha, words or "")).lower()):
        return None
    return next((name for name, signs in _MODALITIES.items() if any(sign in text for sign in signs)), "other")
