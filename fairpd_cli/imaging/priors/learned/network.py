"""Denoising networks on ONNX Runtime: the bundled one, and a user's own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.estimate.pilot.planes import CELL, Told, estimate_plane
from fairpd_cli.imaging.runtime import reason, session

_FLOATS = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}


@dataclass(frozen=True)
class Damage:
    """What a network is to remove, on the scale where black is 0 and white is 1."""

    sigma: float = 0.0
    """White noise in each channel."""
    blocks: float = 0.0
    """JPEG's quantisation, as `Origin.jpeg_blocks` measures it."""


class Network(ABC):
    """Restores one window of shape (channel, row, column), with one channel or three."""

    multiple: int
    """A window's sides must be multiples of this."""
    margin: int
    """A window's result is as good as the whole picture's this far from its edge."""
    longest = 896
    """The longest side of a window without its margins. It then takes about 300 MB."""
    factor = 1
    """How many times as large each side comes back."""

    @abstractmethod
    def __call__(self, window: Array, damage: Damage) -> Array: ...


class Bundled(Network):
    """The estimator, told the level of white noise."""

    multiple, margin, longest = CELL, 40, 496  # with its margins, a window is then one of the estimator's

    def __call__(self, window: Array, damage: Damage) -> Array:
        return np.asarray(window - estimate_plane(window, Told(damage.sigma), None, (0, 0), lambda share: None)[0])


class Own(Network):
    """A user's denoiser of white noise. docs/learned.md gives the inputs and outputs that it may have."""

    multiple, margin = 64, 64

    def __init__(self, session: Any, path: Path) -> None:
        self._session, self._path = session, path
        inputs, outputs = session.get_inputs(), session.get_outputs()
        if not 1 <= len(inputs) <= 2:
            raise self._misfit(f"it has {len(inputs)} inputs, not the picture and at most a noise level")
        for tensor in (*inputs, outputs[0]):
            if tensor.type not in _FLOATS:
                raise self._misfit(f"'{tensor.name}' is a {tensor.type}, not floating-point")
        self._image, self._level = inputs[0], inputs[1] if len(inputs) == 2 else None
        shape = self._image.shape
        planes = shape[1] if len(shape) == 4 else 0
        if isinstance(planes, int) and not 1 <= planes <= 4:
            raise self._misfit(f"its input has shape {shape}, not (1, channels, rows, columns) with 1 to 4 channels")
        if shape[3] in (1, 3):
            raise self._misfit(f"its input has shape {shape}, with channels last, not (1, channels, rows, columns)")
        if any(isinstance(side, int) for side in shape[2:]):
            raise self._misfit(f"its input is fixed at {shape[2]}×{shape[3]} pixels; export it with dynamic axes")
        self._level_plane = planes in (2, 4)
        self._channels = planes - self._level_plane if isinstance(planes, int) else None
        ramp = np.linspace(0.25, 0.75, 2 * self.multiple, dtype=np.float32)
        probe = np.tile(ramp, (self._channels or 3, self.multiple, 1))
        if not np.abs(self(probe, Damage(sigma=0.02)) - probe).mean() < 0.1:
            raise self._misfit(
                "a clean picture from 0 to 1 does not come back; it must give the picture, not the noise"
            )

    def __call__(self, window: Array, damage: Damage) -> Array:
        if self._channels == 1 and len(window) == 3:
            return np.concatenate([self(plane[None], damage) for plane in window])
        if self._channels == 3 and len(window) == 1:
            return np.asarray(self(window.repeat(3, axis=0), damage).mean(axis=0, keepdims=True))
        wanted = (1, *window.shape)
        try:
            restored: Array = self._session.run(None, self._inputs(window, damage.sigma))[0]
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise self._misfit(f"it fails on a picture of shape {wanted} ({reason(error)})") from error
        if restored.shape != wanted:
            raise self._misfit(f"for a picture of shape {wanted} it returns {restored.shape}, not the same shape")
        if not np.isfinite(restored).all():
            raise self._misfit("it returns values that are not finite")
        return restored[0].astype(np.float32, copy=False)

    def _inputs(self, window: Array, sigma: float) -> dict[str, Array]:
        sides = window.shape[1:]
        if self._level_plane:
            window = np.concatenate([window, np.full((1, *sides), sigma, np.float32)])
        inputs = {self._image.name: window[None].astype(_FLOATS[self._image.type], copy=False)}
        if self._level is not None:
            declared = self._level.shape
            is_map = len(declared) == 4 and not isinstance(declared[3], int)
            shape = (1, 1, *sides) if is_map else (1,) * len(declared)
            inputs[self._level.name] = np.full(shape, sigma, _FLOATS[self._level.type])
        return inputs

    def _misfit(self, how: str) -> InputError:
        return InputError(f"{self._path} does not fit as a denoiser: {how}. See docs/learned.md.")


def load(path: Path | str | None = None) -> Network:
    """The user's network at `path`, checked by a trial run, or else the bundled one."""
    if path is None:
        return Bundled()
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. A network is one ONNX file.")
    return Own(session(file), file)
