"""The inputs of `mri`: each slice or volume of k-space becomes a plane with its own coil maps."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli.config import build_config
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.mri import simulate
from fairpd_cli.imaging.mri.coils import principal_coils
from fairpd_cli.imaging.mri.encoding import Encoding
from fairpd_cli.imaging.mri.kspace import root_sum_of_squares, to_image
from fairpd_cli.io import Image, companions, kspace
from fairpd_cli.io.kspace import KSpace
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import bare, blank, float_type
from fairpd_cli.pipeline.load.reference import reference_of
from fairpd_cli.pipeline.load.sources import real_array

# At its peak a run holds this many arrays of the size of all of k-space, of one plane's, and of one coil's in a plane.
_COPIES = (3, 6, 100)


class KSpaceLoader(ImageLoader):
    """The working scale puts the peak of the zero-filled picture at 1. The answer is in the data's own units."""

    def extent(self) -> tuple[int, int]:
        """From the size of the files. `load` checks again, once it knows how many samples they stand for."""
        files = [file for file in companions(self.name("input")) if file.is_file()]
        return 1, (_COPIES[0] + 1) * sum(file.stat().st_size for file in files)

    def load(self, *, solving: bool = True) -> ImageInputs:
        config, name = self.config, self.name("input")
        self._check_keys()
        clean = self._picture() if config.simulate else None
        scan = self._simulated(clean) if clean else self._scan()
        memory.require(_needed(scan), name, "Reconstruct fewer slices or coils at a time.")
        encodings = self._encodings(scan)
        length = max(encoding.operator.codomain[2] for encoding in encodings)
        dtype = float_type(config.solver.precision)
        observed = np.stack([encoding.data(length) for encoding in encodings], dtype=dtype)
        layout = Layout("TSYX", (*observed.shape[:2], length, 2))
        answer, target = (clean.layout, blank(clean.target, dtype=np.float32)) if clean else _answer(scan)
        if config.complex:
            target = blank(target, dtype=np.result_type(dtype, np.complex64))
        inputs = ImageInputs(
            name,
            observed,
            layout,
            bare(layout),
            target,
            parameters=[{"encoding": encoding, "complex": config.complex} for encoding in encodings],
            reading=(_described(name, scan, encodings),),
            answer_layout=answer,
        )
        if clean:
            raw = scan.samples.reshape([size for size in scan.samples.shape if size > 1])
            truth = reference_of(clean.observed, clean.source.data.dtype, clean.layout)
            inputs = replace(inputs, reference=truth, raw=Image(raw, "TCZYX"[-raw.ndim :], axes_stated=False))
        if all(one.is_complete for one in encodings) and (config.model.weight != "auto" or config.model.strength != 1):
            warnings.warn(f"{name} is fully sampled, so the weight has no effect. Add --denoise.", FairpdWarning, 2)
        return self.completed(inputs)

    def _check_keys(self) -> None:
        config = self.config
        if config.axes or config.nodata is not None:
            raise InputError("k-space takes no axes or nodata. channel_axis names the coils, and 0 marks no sample.")
        if config.model.bounds not in ("auto", "none") or config.model.noise_model not in ("auto", "gaussian"):
            raise InputError("The image of MRI is complex, with Gaussian noise. Leave out bounds and noise_model.")
        if config.complex and config.dtype != "auto":
            raise InputError("dtype names a real type, so it does not go with complex. Leave it out.")
        if config.simulate and (config.simulate.photons or config.simulate.impulse):
            raise InputError("The noise of MRI is Gaussian, so photons and impulse have no meaning. Give noise.")

    def _scan(self) -> KSpace:
        axis, name = self.config.channel_axis, self.name("input")
        if "input" not in self.given:
            return kspace.read_kspace(name, axis, self.config.variable)
        return kspace.from_array(real_array(self.given["input"], name, or_complex=True), axis, name)

    def _picture(self) -> ImageInputs:
        """The clean picture of a simulation."""
        keys = {"problem": "denoise", "input": self.config.input, "variable": self.config.variable}
        clean = ImageLoader(build_config(keys), self.given).load(solving=False)
        if clean.observed.shape[1] > 1 or clean.mask is not None:
            raise InputError(f"{clean.name} has colours or missing pixels, and MRI is simulated from a grey picture.")
        return clean

    def _simulated(self, clean: ImageInputs) -> KSpace:
        asked = self.config.simulate
        assert asked
        memory.require(8 * _COPIES[1] * asked.coils * clean.observed.size, clean.name, "Simulate fewer coils.")
        rng = np.random.default_rng(asked.seed)
        planes = [
            simulate.measured(one[0], asked.coils, asked.acceleration, asked.noise, rng) for one in clean.observed
        ]
        return KSpace(np.stack(planes)[None])

    def _encodings(self, scan: KSpace) -> list[Encoding]:
        config, maps = self.config, None
        if config.maps is not None:
            given = self.given.get("maps")
            maps = kspace.read_maps(config.maps if given is None else real_array(given, "maps", or_complex=True), scan)
        places = list(np.ndindex(scan.samples.shape[:2]))
        largest = float(np.abs(scan.samples).max()) or 1.0  # The squares of the data themselves may overflow.
        scale = largest * max(float(root_sum_of_squares(to_image(scan.samples[at] / largest)).max()) for at in places)
        # One virtual coil gives every slice and frame its phase, so that their differences mean something.
        phase_coil = principal_coils(scan.samples[0].swapaxes(0, 1))[:1] if config.complex else None
        shared: dict[str, Any] = {"scale": scale or 1.0, "denoise": config.denoise, "phase_coil": phase_coil}
        encodings = []
        for at in places:
            reference = None if scan.reference is None else scan.reference[at]
            own = None if maps is None else maps[at[1]]
            try:
                encodings.append(Encoding(scan.samples[at], scan.field, scan.noise, reference, own, **shared))
            except InputError as error:
                raise InputError(f"{self.name('input')}{f', slice {at[1]}' * (len(places) > 1)}: {error}") from None
        return encodings


def _needed(scan: KSpace) -> int:
    return 8 * sum(
        copies * math.prod(scan.samples.shape[axis:]) for copies, axis in zip(_COPIES, (0, 2, 3), strict=True)
    )


def _answer(scan: KSpace) -> tuple[Layout, Image]:
    """The planes of the answer, and its blank image."""
    frames, slices = scan.samples.shape[:2]
    sizes = dict(zip("TZYX", scan.picture_shape, strict=True))
    axes = "".join(axis for axis, size in sizes.items() if size > 1 or axis in "YX")
    if slices > 1 and scan.samples.shape[3] > 1:
        raise InputError("The scan holds several slabs, each a volume, and these are not joined. Export one at a time.")
    layout = Layout(axes, tuple(sizes[axis] for axis in axes), sliced=slices > 1)
    steps = dict(zip("ZYX", scan.spacing, strict=True))
    stated = any(scan.spacing) or frames > 1
    return layout, replace(
        bare(layout),
        axes_stated=stated,
        spacing=tuple(map(steps.get, axes)),
        unit="mm" if any(scan.spacing) else None,
        affine=scan.affine,
    )


def _described(name: str, scan: KSpace, encodings: list[Encoding]) -> str:
    frames, slices, coils, *sizes = scan.samples.shape
    counts = [f"{count} {noun}s" for count, noun in ((frames, "frame"), (slices, "slice")) if count > 1]
    share = float(np.median([encoding.share for encoding in encodings]))
    parts = [
        *counts,
        f"{' × '.join(str(size) for size in sizes if size > 1)} samples",
        f"{coils} coil{'s' * (coils > 1)}{', whitened' * (scan.noise is not None)}",
        "fully sampled" if share == 1 else f"{100 * share:.3g} % taken",
    ]
    return f"{name} is read as k-space: {', '.join(parts)}."
