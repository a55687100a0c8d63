"""The inputs of denoising. Stripes and spikes are taken out first, so that they are not measured as noise."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import Image
from fairpd_cli.io.image import quantise
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs

HINTS = {
    "striped": "seems striped. If the lines are not part of the scene, give --destripe auto.",
    "spiked": "seems to have hot pixels or cosmic rays. To remove them, give --despike.",
}
_NAMES = {0.0: "along its rows", 90.0: "along its columns"}
_GLANCE = 512


class NoisyLoader(ImageLoader):
    """It finds a corrected observation."""

    @property
    def surveys(self) -> tuple[str, ...]:
        return ("observed",) if self.config.despike or self.config.destripe != "none" else ()

    def image(self, key: str) -> Image:
        """A camera's picture is made again from its samples, so those are corrected too."""
        image = super().image(key)
        if key != "input" or not self.surveys or image.mosaic is None or (samples := image.mosaic.samples) is None:
            return image
        clean = samples.astype(np.float32)
        self._correct(clean[None], np.ones((1, *clean.shape), bool), image.mosaic.pattern.shape)
        return replace(image, mosaic=replace(image.mosaic, samples=quantise(clean, samples.dtype)))

    def survey(self, inputs: ImageInputs) -> tuple[dict[str, Array], list[str]]:
        config, name, clean = self.config, inputs.name, inputs.observed.copy()
        directions, count = set[float](), 0
        for frames, known in zip(_series(clean, inputs), _series(_known(inputs), inputs), strict=True):
            found, spikes = self._correct(frames, known, _period(inputs))
            directions, count = directions | found, count + spikes
        notes = [f"Replaced {count:,} spiked value{'s' * (count != 1)} in {name}."] * config.despike
        if config.destripe != "none":
            np.clip(clean, *inputs.bounds or (0 if inputs.observed.min() >= 0 else -np.inf, np.inf), out=clean)
            names = [_NAMES.get(degrees, f"at {degrees:g}°") for degrees in sorted(directions)]
            where = " and ".join(names) if len(names) < 4 else "in several directions"
            notes.insert(0, f"Removed stripes from {name} {where}." if names else f"No stripes were found in {name}.")
        return {"observed": clean}, notes

    def _correct(self, frames: Array, known: Array, period: tuple[int, ...]) -> tuple[set[float], int]:
        """Correct (frame, row, column) in place, and each colour of a mosaic by itself. Gives what was found."""
        from fairpd_cli.imaging.defects.spikes import despike
        from fairpd_cli.imaging.defects.stripes.removal import destripe

        directions, count = set[float](), 0
        for row, column in np.ndindex(period):
            own, seen = (array[:, row :: period[0], column :: period[1]] for array in (frames, known))
            for index in range(len(own) if self.config.destripe != "none" else 0):
                own[index], found = destripe(own[index], self.config.destripe, seen[index])
                directions |= {round(degrees, 1) for degrees in found}
            if self.config.despike:
                own[...], spikes = despike(own, seen)
                count += int(spikes.sum())
        return directions, count

    def with_found(self, inputs: ImageInputs, found: Mapping[str, Array]) -> ImageInputs:
        observed = found["observed"].astype(inputs.observed.dtype, copy=False)
        # Without its stripes, a JPEG no longer lies on its quantisation's lattice.
        origin = inputs.origin if self.config.destripe == "none" else inputs.origin._replace(quantisation=None)
        return replace(inputs, observed=observed, uncorrected=inputs.observed, origin=origin)

    def hints(self, inputs: ImageInputs) -> list[str]:
        asked = {"striped": self.config.destripe != "none", "spiked": self.config.despike}
        if all(asked.values()) or self.config.simulate or self.config.model.noise_model == "impulse":
            return []
        return [f"{inputs.name} {HINTS[sign]}" for sign in signs_of(inputs) if not asked[sign]]


def signs_of(inputs: ImageInputs) -> list[str]:
    """The keys of `HINTS` that hold for the middle of the middle slice."""
    from fairpd_cli.imaging.defects.signs import seems_spiked, seems_striped

    planes, channels, depth, *sides = inputs.observed.shape
    steps = zip(sides, _period(inputs), strict=True)
    window = [slice(max(side - _GLANCE, 0) // 2, (side + _GLANCE) // 2, step) for side, step in steps]
    middle = (planes // 2, channels // 2, depth // 2, *window)
    plane, known = inputs.observed[middle], _known(inputs)[middle]
    if known.mean() < 0.5:
        return []
    plane = plane if known.all() else np.where(known, plane, np.median(plane[known]))
    return [sign for sign, seems in (("striped", seems_striped), ("spiked", seems_spiked)) if seems(plane)]


def _known(inputs: ImageInputs) -> Array:
    return np.broadcast_to(True if inputs.mask is None else ~inputs.mask, inputs.observed.shape)


def _period(inputs: ImageInputs) -> tuple[int, ...]:
    """That of the colour filters, if the values are a sensor's mosaic."""
    mosaic = inputs.source.mosaic
    return (1, 1) if mosaic is None or mosaic.samples is not None else mosaic.pattern.shape


def _series(planes: Array, inputs: ImageInputs) -> Iterator[Array]:
    """Views as (frame, row, column). The frames are times, or else depths."""
    layout, values = inputs.layout, inputs.layout.to_file(planes)
    frames = next((axis for axis in "TZ" if layout.size(axis) > 1), "")
    own = [layout.axes.index(axis) for axis in f"{frames}YX"]
    values = np.moveaxis(values, own, range(-len(own), 0))
    for index in np.ndindex(values.shape[: -len(own)]):
        yield values[index] if frames else values[index][None]
