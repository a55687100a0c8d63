"""The two ways to restore a mosaic: as the planes of its pattern, or as a picture of which a third is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.diagonal import ColourFilters
from fairpd_cli.imaging.mosaic import colour, noise
from fairpd_cli.imaging.mosaic.interpolation import colours_of, interpolate
from fairpd_cli.imaging.substitution import Substitution
from fairpd_cli.imaging.task import Task

_LEAST_LEVEL = 1e-4
"""No sensor is quieter, even where its noise cannot be measured."""
_MOST_BALANCE = 3.0
"""A gain also makes its colour noisier than the others, here by 1.7 times."""


@dataclass(frozen=True)
class Packing(Substitution):
    """Each place in the pattern becomes a channel of its own, so that no colour is mixed into another."""

    period: tuple[int, ...]

    def solved(self, stated: Task) -> Task:
        mask = stated.mask
        if mask is not None:
            mask = self.unknown(stated, np.broadcast_to(mask, stated.observed.shape))
        origin = stated.measured.origin
        depth, *corner = origin.corner
        corner = [-(-at // side) for at, side in zip(corner, self.period, strict=True)]
        origin = origin._replace(photograph=False, corner=(depth, *corner))
        return stated.with_data(values=self.unknown(stated, stated.observed), mask=mask, origin=origin)

    def unknown(self, stated: Task, image: Array) -> Array:
        rows, columns = self._places(stated)
        planes = [image[:, :, down[:, None], along] for down in rows for along in columns]
        return np.ascontiguousarray(np.concatenate(planes))

    def answer(self, stated: Task, x: Array) -> Array:
        (rows, columns), whole = self._places(stated), np.empty(stated.observed.shape, x.dtype)
        planes = iter(np.split(x, len(rows) * len(columns)))
        for down in rows:
            for along in columns:
                whole[:, :, down[:, None], along] = next(planes)
        return whole

    def _places(self, stated: Task) -> list[Array]:
        """For rows and for columns, those of each place in the pattern. One that has fewer repeats its last."""
        found = []
        for size, side, corner in zip(
            stated.observed.shape[2:], self.period, stated.measured.origin.corner[1:], strict=True
        ):
            places = (np.arange(side)[:, None] - corner) % side + np.arange(0, size, side)
            found.append(np.where(places < size, places, places - side).clip(0))
        return found


@dataclass(frozen=True, eq=False)
class Demosaicing(Substitution):
    """The stated picture was developed from `samples`. Those are restored instead, and developed afterwards.

    They are first taken to the scale on which their photon noise is even. A tile uses the noise of the whole frame.
    """

    samples: Array
    pattern: Array
    black: Array
    white: float
    balance: Array | None
    matrix: Array | None
    """Without a balance and a matrix, the answer stays linear, in the samples' units over `scale`."""
    scale: float = 1.0

    def solved(self, stated: Task) -> Task:
        corner, shape = stated.measured.origin.corner[1:], stated.observed.shape[2:]
        colours = colours_of(self.pattern, shape, corner)
        values = interpolate(self._sensor.stabilised(self._light(corner, shape)) * self._gains[colours], colours)[
            :, None
        ]
        mask = colours != np.arange(3).reshape(3, 1, 1, 1)
        task = stated.with_data(values=values, mask=mask if stated.mask is None else mask | stated.mask)
        level = max(self._sensor.level, _LEAST_LEVEL) * float(np.cbrt(self._gains.prod()))
        sigma = level if stated.model.sigma is None else stated.model.sigma
        return Task(ColourFilters(), task.measured, task.asked, task.with_model(sigma=sigma, bounds=None).model)

    def unknown(self, stated: Task, image: Array) -> Array:
        return self.solved(stated).observed

    def answer(self, stated: Task, x: Array) -> Array:
        out = np.empty_like(x)
        for rows in (np.s_[:, :, top : top + 256] for top in range(0, x.shape[2], 256)):
            light = self._sensor.light(x[rows] / self._gains.reshape(3, 1, 1, 1))
            if self.balance is None or self.matrix is None:
                out[rows] = (light * (self.white - self.black.mean()) + self.black.mean()) / self.scale
            else:
                out[rows] = colour.developed(light, self.balance, self.matrix)
        return out

    @cached_property
    def _sensor(self) -> noise.Sensor:
        return noise.measure(self._light((0, 0), self.samples.shape), self.pattern.shape)

    @cached_property
    def _gains(self) -> Array:
        """The white balance on the stabilised scale, under which edges are alike in all colours. It gains 1 dB."""
        if self.balance is None:  # The frame is then taken to be grey on average.
            light, colours = self._light((0, 0), self.samples.shape), colours_of(self.pattern, self.samples.shape)
            means = np.array([light.mean(where=colours == own, dtype=float) for own in range(3)]) + self._sensor.offset
            return np.sqrt(np.minimum(means.max() / means, _MOST_BALANCE), dtype=np.float32)
        return np.sqrt(np.minimum(self.balance, _MOST_BALANCE), dtype=np.float32)

    def _light(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> Array:
        light = self.samples[*(slice(at, at + size) for at, size in zip(corner, shape, strict=True))].astype(np.float32)
        light -= colours_of(self.black.astype(np.float32), shape, corner)
        light /= self.white - self.black.max()
        return np.nan_to_num(light, copy=False, posinf=1, neginf=0)
