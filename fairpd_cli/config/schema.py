"""Every key of a config, declared once. Flags, Python keywords, messages and the JSON Schema follow from here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from fairpd_cli.config import values
from fairpd_cli.core.solvers.registry import METHOD_NAMES
from fairpd_cli.imaging.catalogue import FORWARDS, NOISE_MODELS, PRIORS
from fairpd_cli.imaging.forward.base import Forward, Parameter
from fairpd_cli.imaging.policy.defaults import CURRENT, Policy
from fairpd_cli.imaging.policy.format1 import FORMAT_1

FORMAT_VERSION = 2
MAX_FACTOR = 64
MAX_GROWTH = 1000
MAX_SLICE = 32768

IMAGES = tuple(FORWARDS)
RESTORING = tuple(name for name in FORWARDS if CURRENT.defaults(name)[-1].prior.name in PRIORS)
"""The problems that have a choice of priors."""
PROBLEMS = (*IMAGES, "lasso")
NAMED_METHOD_KEYS = ("delta", "inner", "primal_step", "dual_step", "lipschitz")
"""Any of these solver keys turns `auto` into a named method."""

Number = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, lt=1)]
UpToOne = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=1, lt=2**62)]
Seed = Annotated[int, Field(ge=0)]
Factor = Annotated[int | float, Field(ge=1, le=MAX_FACTOR)]
Auto = Literal["auto"]


@dataclass(frozen=True)
class Key:
    """What a key is for, what it takes, and which problems have it."""

    help: str
    expects: str
    problems: tuple[str, ...] = PROBLEMS
    read: Callable[[Any], Any] = values.scalar
    default: Any = None
    group: str | None = None
    """Its heading in a command's help, if not that of its section."""

    @property
    def is_path(self) -> bool:
        """Whether the value may name a file."""
        return self.read in (values.path, values.psf, values.start, values.angles)


def _key(
    default: Any,
    help: str,
    expects: str,
    *problems: str,
    read: Callable[[Any], Any] = values.scalar,
    group: str | None = None,
) -> Any:
    field = Field(default, description=f"{help} Takes {expects}.")
    field.metadata.append(Key(help, expects, problems or PROBLEMS, read, default, group))
    return field


def _switch(help: str, *problems: str) -> Any:
    return _key(False, help, "true or false", *problems, read=values.switch, group="damage")


def _profile(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    from fairpd_cli.imaging.estimate.noise.record import checked

    return checked(value)


def _either(*words: str) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"


class _Section(BaseModel):
    # Deferred, so that the sections are compiled once, as part of Config, and not at all for --help.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


_FILE, _NUMBER, _POSITIVE = "a file", "a number from 0 up", "a number above 0"
_SHARE, _COUNT, _SEED = "a share from 0 to below 1", "a whole number from 1 up", "a whole number from 0 up"


class Simulate(_Section):
    """Degrade the input first, and score against it. The blur and the factor are the problem's own."""

    missing: Share = _key(0.0, "The share of pixels to lose at random.", _SHARE, "inpaint")
    noise: Number = _key(0.0, "The standard deviation of Gaussian noise.", _NUMBER, *IMAGES)
    photons: Positive | None = _key(None, "Poisson noise: the mean count at a value of 1.", _POSITIVE, *IMAGES)
    impulse: Share = _key(0.0, "The share of values turned to salt or pepper.", _SHARE, *IMAGES)
    band_noise: tuple[Number, Number] | None = _key(
        None,
        "Gaussian noise whose level is drawn for each band.",
        "a range such as 0.02,0.1",
        "hsi",
        read=values.several,
    )
    stripes: Share = _key(0.0, "The share of columns that get an offset.", _SHARE, "hsi")
    bad_bands: UpToOne = _key(1.0, "The share of bands with impulses or stripes.", "a share above 0, up to 1", "hsi")
    projections: Count | None = _key(None, "How many views; by default as many as columns.", _COUNT, "ct")
    coils: Annotated[int, Field(ge=1, le=128)] = _key(8, "How many coils.", "a whole number from 1 to 128", "mri")
    acceleration: Count = _key(4, "One column in so many is taken, and the middle 24.", _COUNT, "mri")
    frames: Annotated[int, Field(ge=2, le=1000)] = _key(8, "How many frames.", "a whole number from 2 to 1000", "fuse")
    seed: Seed = _key(0, "The seed of the random numbers.", _SEED, *IMAGES)


class Generate(_Section):
    """A random Lasso: A is standard normal, and the true x holds ones and zeros."""

    rows: Count = _key(3000, "The rows of A.", _COUNT, "lasso")
    columns: Count = _key(1000, "The columns of A.", _COUNT, "lasso")
    density: UpToOne = _key(0.2, "The share of ones in the true x.", "a share above 0, up to 1", "lasso")
    noise: Number = _key(0.01, "The standard deviation of the noise in b.", _NUMBER, "lasso")
    seed: Seed = _key(0, "The seed of the random numbers.", _SEED, "lasso")


class Model(_Section):
    """What is minimised."""

    prior: Literal[("auto", *PRIORS)] = _key(  # type: ignore[valid-type]
        "auto", "What a clean image looks like; see `fairpd methods`.", _either("auto", *sorted(PRIORS)), *RESTORING
    )
    strength: Positive = _key(1.0, "A factor on the automatic weight: 0.5 is gentler, 2 is stronger.", _POSITIVE)
    weight: Number | Auto = _key("auto", "The prior's weight: more gives a simpler answer.", f"{_NUMBER}, or auto")
    rank_weight: Number | Auto = _key(
        "auto", "The strength of the low-rank term.", f"{_NUMBER}, or auto", "upscale", "hsi", "fuse"
    )
    sigma: Number | Auto = _key("auto", "The noise level, if you know it.", f"{_NUMBER}, or auto", *IMAGES)
    noise_model: Literal[("auto", *NOISE_MODELS)] = _key(  # type: ignore[valid-type]
        "auto", "The kind of noise.", _either("auto", *NOISE_MODELS), *RESTORING
    )
    noise_profile: dict[str, Any] | Auto = _key(
        "auto",
        "The noise against brightness and frequency.",
        "the noise_profile of a summary or of `fairpd inspect --json`, or auto",
        *RESTORING,
        read=_profile,
    )
    bounds: tuple[float, float] | Literal["auto", "none"] = _key(
        "auto",
        "The range of the answer; auto is 0,1 for unsigned integers and none otherwise.",
        "two rising numbers such as 0,1 or 0,inf, or none, or auto",
        *IMAGES,
        read=values.bounds,
    )
    saturation: Positive | Literal["auto", "none"] = _key(
        "auto", "The level from which the sensor clipped highlights.", f"{_POSITIVE}, none or auto", "deblur"
    )
    fallback: Literal["auto", "bicubic", "none"] = _key(
        "auto", "What the result gives way to where the picture is smooth.", "auto, bicubic or none", "upscale"
    )
    gamma: Annotated[float, Field(ge=0.1, le=10)] | Literal["auto", "none", "srgb"] = _key(
        "auto",
        "How the file encodes light. The blur acts on linear light.",
        "srgb, a power from 0.1 to 10 such as 2.2, none or auto",
        "deblur",
    )
    binning: Annotated[int, Field(ge=1, le=64)] | Auto = _key(
        "auto",
        "Deblur a copy that is this many times smaller, and add what changed to the picture.",
        "a whole number from 1 to 64, or auto",
        "deblur",
    )
    background: Literal["auto", "fit", "none"] = _key(
        "auto", "Keep stars and beads above a smooth background.", "fit, none or auto", "deblur"
    )
    network: str | None = _key(
        None, "Your own ONNX denoiser, for the learned prior.", _FILE, *RESTORING, read=values.path
    )
    seed: Seed = _key(0, "Another seed gives the texture prior another fill.", _SEED, "inpaint")
    noise_weights: str | None = _key(None, "W: how much each value is trusted.", _FILE, "hsi", read=values.path)


class Solver(_Section):
    """How it is minimised."""

    method: Literal[METHOD_NAMES] = _key(  # type: ignore[valid-type]
        "auto", "The method; see `fairpd methods`.", _either(*METHOD_NAMES)
    )
    delta: UpToOne | Auto = _key(
        "auto", "A fair method's share of the data term in the primal step.", "a number above 0, up to 1, or auto"
    )
    inner: Count | Literal["auto", "adaptive", "exact", "accelerated"] = _key(
        "auto", "A fair method's inner steps.", f"{_COUNT}, or adaptive, exact, accelerated (tv and wavelet) or auto"
    )
    primal_step: Positive | Auto = _key("auto", "The primal step σ.", f"{_POSITIVE}, or auto")
    dual_step: Positive | Auto = _key("auto", "The dual step τ.", f"{_POSITIVE}, or auto")
    lipschitz: Positive | Auto = _key("auto", "The data term's Lipschitz constant L_f.", f"{_POSITIVE}, or auto")
    stop: Literal["auto", "gap", "residual", "change"] = _key(
        "auto", "The stop rule; auto is gap wherever a dual bound exists.", "auto, gap, residual or change"
    )
    tol: Number | Auto = _key("auto", "The stop rule's tolerance; 0 runs to the cap.", f"{_NUMBER}, or auto")
    max_iter: Count | Auto = _key("auto", "The cap on iterations.", f"{_COUNT}, or auto")
    init: str = _key("auto", "The starting point.", "auto, zeros, observed or a file", read=values.start)
    precision: Literal["auto", "single", "double"] = _key("auto", "The width of the floats.", "auto, single or double")


SECTIONS: dict[str, type[_Section]] = {"simulate": Simulate, "generate": Generate, "model": Model, "solver": Solver}


class _Keys(_Section):
    format_version: Literal[1, 2] = _key(
        FORMAT_VERSION,
        "The version of this format; 1 keeps the automatic choices of fairpd 0.1.",
        "1 or 2 in this release of fairpd",
    )
    problem: Literal[PROBLEMS] = _key(..., "What to do.", _either(*PROBLEMS))  # type: ignore[valid-type]
    input: str | Annotated[list[str], Field(min_length=1)] | None = _key(
        None, "What was observed; for lasso, b.", "a file, a folder, a glob, a list or sample:NAME", read=values.path
    )
    matrix: str | None = _key(None, "The matrix A.", _FILE, "lasso", read=values.path)
    variable: str | None = _key(None, "The variable, HDU, scene or series to read.", "a name", *IMAGES, read=str)
    mask: str | Annotated[list[str], Field(min_length=1)] | None = _key(
        None,
        "Non-zero marks a pixel to fill; for fuse, the region to align on.",
        "a file; or for inpaint auto, which finds dust and scratches; or for fuse one for each input",
        "inpaint",
        "hsi",
        "fuse",
        read=values.path,
        group="damage",
    )
    grow: Annotated[int, Field(ge=0, le=MAX_GROWTH)] = _key(
        0, "Widen the holes by so many pixels.", f"a whole number from 0 to {MAX_GROWTH}", "inpaint", group="damage"
    )
    keep_border: bool = _switch("Leave the no-data that touches the edge unfilled.", "inpaint")
    labels: bool = _switch("The values are classes: the result holds only those of the input.", "inpaint", "upscale")
    destripe: Annotated[float, Field(ge=-360, le=360)] | Literal["none", "auto", "rows", "columns"] = _key(
        "none",
        "Remove stripes too.",
        "auto, rows, columns, degrees anticlockwise from the rows, or none",
        "denoise",
        read=values.direction,
        group="damage",
    )
    despike: bool = _switch("Remove hot and dead pixels and cosmic rays too.", "denoise")
    psf: str | None = _key(
        None,
        "The blur; by default it is found from the picture.",
        "auto, a file, gaussian:SIGMA, disk:RADIUS, motion:LENGTH,ANGLE, widefield:KEY=VALUE,…, confocal:… or sharp",
        "deblur",
        "upscale",
        "fuse",
        read=values.psf,
        group="damage",
    )
    factor: Factor | list[Factor] | Literal["isotropic"] | None = _key(
        None,
        "How much finer the result is.",
        f"a number from 1 to {MAX_FACTOR}, one per axis such as 1,1,3, or isotropic",
        "upscale",
        "fuse",
        read=values.several,
        group="damage",
    )
    voxel: Positive | None = _key(
        None, "The side of the result's voxels in mm; by default the inputs' finest.", _POSITIVE, "fuse", group="damage"
    )
    motion: Literal["auto", "none", "shift", "rotation", "homography"] = _key(
        "auto",
        "How the inputs moved. With rotation, each stack of slices moves as a whole.",
        "auto, none, shift, rotation or homography",
        "fuse",
        group="damage",
    )
    boundary: Literal["open", "reflect", "periodic"] = _key(
        "open",
        "What lies past the frame; with open the scene goes on.",
        "open, reflect or periodic",
        "deblur",
        "upscale",
        group="damage",
    )
    angles: str | None = _key(
        None,
        "The angles of the views, in degrees; by default the file's own.",
        "a file with one for each view, or START,END for an even spread that leaves END out",
        "ct",
        read=values.angles,
        group="scan",
    )
    centre: Number | Auto = _key(
        "auto", "The column of the axis, from 0 at the first pixel's middle.", f"{_NUMBER}, or auto", "ct", group="scan"
    )
    flat: str | None = _key(None, "Frames of the open beam.", _FILE, "ct", read=values.path, group="scan")
    dark: str | None = _key(None, "Frames with no beam.", _FILE, "ct", read=values.path, group="scan")
    rings: Literal["auto", "remove", "keep"] = _key(
        "auto",
        "What to do about rings; auto removes them, except in a preview.",
        "auto, remove or keep",
        "ct",
        group="scan",
    )
    slices: Literal["coupled", "independent"] = _key(
        "coupled",
        "Whether the prior links each slice to its neighbours.",
        "coupled or independent",
        "ct",
        group="model",
    )
    size: Annotated[int, Field(ge=2, le=MAX_SLICE)] | None = _key(
        None,
        "The width of a slice; by default the detector's.",
        f"a whole number from 2 to {MAX_SLICE}",
        "ct",
        group="scan",
    )
    maps: str | None = _key(None, "Your own coil maps.", _FILE, "mri", read=values.path, group="scan")
    complex: bool = _key(False, "Keep the phase.", "true or false", "mri", read=values.switch)
    denoise: bool = _key(
        False, "Smooth the measured samples too.", "true or false", "mri", read=values.switch, group="model"
    )
    reference: str | None = _key(None, "The truth, which turns on the scores.", _FILE, read=values.path, group="scores")
    channel_axis: int | Literal["auto", "none"] = _key(
        "auto", "The axis of colours, bands or coils, whatever the file says.", "an axis number, none or auto", *IMAGES
    )
    axes: str | None = _key(
        None,
        "What every axis is, whatever the file says.",
        "a letter per axis from T, C, Z, Y, X and S or B, such as TYX",
        *IMAGES,
        read=values.letters,
    )
    nodata: float | None = _key(None, "The stored value that marks a pixel with no data.", "a number or nan", *IMAGES)
    demosaic: bool = _key(
        False, "Give a Bayer frame in FITS or TIFF its colours.", "true or false", "denoise", read=values.switch
    )
    dtype: Literal["auto", "float32", "float64"] = _key(
        "auto", "The output's type; auto is the input's.", "auto, float32 or float64", *IMAGES
    )
    # It comes last, since it hides the module of its name.
    values: Literal["auto", "counts", "transmission", "attenuation"] = _key(
        "auto", "What the numbers are.", "auto, counts, transmission or attenuation", "ct", group="scan"
    )


def _parameters() -> dict[str, Any]:
    """The keys that forward models declare themselves."""
    found: dict[str, Any] = {}
    for forward in FORWARDS.values():
        for field in (field for field in fields(forward) if Parameter in field.metadata):
            if field.name in {leaf for section in SECTIONS.values() for leaf in section.model_fields} | {
                *_Keys.model_fields
            }:
                raise TypeError(
                    f"The parameter {field.name} of {forward.name} has the name of a config key. Rename it."
                )
            kind, help, expects, accepts = field.metadata[Parameter]
            owners = [name for name, other in FORWARDS.items() if field.name in {one.name for one in fields(other)}]
            checked = Annotated[kind, AfterValidator(partial(_accepted, accepts))]  # type: ignore[valid-type]
            key = _key(field.default, help, expects, *owners, read=values.several, group="damage")
            found[field.name] = checked | None if field.default is None else checked, key
    return found


def _accepted(accepts: Callable[[Any], bool], value: Any) -> Any:
    if not accepts(value):
        raise ValueError("out of range")
    return value


PARAMETERS = _parameters()
if TYPE_CHECKING:
    _AllKeys = _Keys
else:
    _AllKeys = create_model("_AllKeys", __base__=_Keys, **PARAMETERS)


class Config(_AllKeys):
    """One fairpd run."""

    simulate: Simulate | None = None
    generate: Generate | None = None
    model: Model = Field(default_factory=Model.model_construct)
    solver: Solver = Field(default_factory=Solver.model_construct)

    @property
    def is_image(self) -> bool:
        """Whether it restores an image, as all problems but the Lasso do."""
        return self.problem in FORWARDS

    @property
    def has_classes(self) -> bool:
        """Whether the values are classes, which either of two keys may say."""
        return self.labels or self.model.prior == "labels"

    @property
    def forward(self) -> type[Forward]:
        """The forward model of an image problem."""
        return FORWARDS[self.problem]

    @property
    def finds_mask(self) -> bool:
        """Whether `mask` names no file, but asks for dust and scratches to be found. `strength` is then for that."""
        return self.problem == "inpaint" and str(self.mask).lower() == "auto"

    @property
    def policy(self) -> Policy:
        """The automatic choices of its format version."""
        return FORMAT_1 if self.format_version == 1 else CURRENT


def _keys(section: type[_Section], prefix: str = "") -> Iterator[tuple[str, Key]]:
    for name, field in section.model_fields.items():
        if name in SECTIONS:
            yield from _keys(SECTIONS[name], f"{name}.")
        else:
            yield prefix + name, next(item for item in field.metadata if isinstance(item, Key))


KEYS = dict(_keys(Config))
"""Every key by its dotted name."""


def keeps_size(forward: type[Forward]) -> bool:
    """Whether its answer has the grid of its data."""
    return forward.on_grid and "factor" not in forward.needs


def options_of(problem: str) -> dict[str, str]:
    """The keys that a problem's command and Python function take as options, by their last part."""
    return {
        name.rpartition(".")[2]: name
        for name, key in KEYS.items()
        if problem in key.problems
        and name not in ("format_version", "problem", "input", "matrix")
        and not name.startswith(("simulate.", "generate."))
    }
