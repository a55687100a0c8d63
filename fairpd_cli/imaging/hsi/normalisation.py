"""Between a user's cube and the one that is restored: live bands only, each of median 0 and spread about 1."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.defects.stripes.broken import dead_lines
from fairpd_cli.imaging.interpolation import fill_holes
from fairpd_cli.imaging.task import Task

# With fewer bands than this, a pixel can be at an extreme in all of them by chance.
_BANDS_FOR_BLANKS = 8
# Values further than this many spreads from their band's median are cut there, so that their squares stay in range.
_FARTHEST = 1e4


class BandNormalisation:
    """Sets aside what is not data, and puts it back.

    Constant bands and blank pixels (a margin of zeros, a no-data value that the file does not declare) come back as
    they were. Masked values and dead lines are filled, and a band that is wholly masked is interpolated.
    """

    def __init__(self, task: Task) -> None:
        if task.observed.shape[1] > 1:
            raise InputError(
                "hsi takes rows, columns and bands; this cube also has depth, so give its slices one by one"
            )
        self._task, self._observed = task, task.observed[:, 0]
        self._present = present = _present(task)
        self._blank = self._blank_pixels()
        live, known, scales = [], [], []
        for index, band in enumerate(self._observed):
            dead = dead_lines(band, present[index])
            usable = present[index] & ~self._blank & ~dead
            values = band[usable]
            if values.size and values.min() < values.max():
                low, median, high = np.percentile(values.astype(np.float64), (1, 50, 99))
                live.append(index)
                known.append(usable)
                scales.append((median, (high - low or float(values.max()) - float(values.min())) / 4))
        self.live, self.known = np.array(live, int), np.array(known, bool)
        self.centre, self.spread = np.array(scales).reshape(-1, 2).T

    def cube(self) -> Array:
        """The live bands, scaled, with holes roughly filled."""
        cube = np.empty(self.known.shape, self._observed.dtype)
        for band, index, known, centre, spread in zip(
            cube, self.live, self.known, self.centre, self.spread, strict=True
        ):
            scaled = (np.where(known, self._observed[index], centre) - centre) / spread
            band[:] = fill_holes(scaled.clip(-_FARTHEST, _FARTHEST)[None, None], ~known[None, None])[0, 0]
        return cube

    def noise_weights(self) -> Array | None:
        """The user's W for the scaled cube, up to a common factor."""
        if self._task.measured.noise_weights is None:
            return None
        given = np.broadcast_to(self._task.measured.noise_weights, self._task.observed.shape)[self.live, 0]
        factors = self.spread / self.spread.max()
        return np.asarray(given / given.max() * factors.astype(np.float32)[:, None, None], np.float32)

    def present(self, cube: Array) -> Array:
        """The restored cube in the task's own shape and units."""
        x = self._observed.copy()
        for band, index, centre, spread in zip(cube, self.live, self.centre, self.spread, strict=True):
            x[index] = band * spread + centre
        lost = ~self._present.any((1, 2))
        for index in np.setdiff1d(np.flatnonzero(~lost), self.live):
            x[index] = fill_holes(x[None, None, index], ~self._present[None, None, index])[0, 0]
        kept = np.flatnonzero(~lost)
        for index in np.flatnonzero(lost):
            place = np.interp(index, kept, np.arange(len(kept)))
            x[index] = (1 - place % 1) * x[kept[int(place)]] + place % 1 * x[kept[int(np.ceil(place))]]
        if self._task.model.bounds:
            np.clip(x, *self._task.model.bounds, out=x)
        for band, observed, present in zip(x, self._observed, self._present, strict=True):
            np.copyto(band, observed, where=self._blank & present)
        return x[:, None]

    def _blank_pixels(self) -> Array:
        """Where every band holds 0, or every band the cube's least or greatest value, but not as a dead line."""
        low = self._observed.min(0, where=self._present, initial=np.inf)
        high = self._observed.max(0, where=self._present, initial=-np.inf)
        flat = (low == high) & (self._present.sum(0) >= _BANDS_FOR_BLANKS)
        blank = flat & np.isin(low, (0, low.min(), high.max()))
        return np.asarray(blank & ~dead_lines(high, low <= high))


def _present(task: Task) -> Array:
    """Where a value is neither masked nor given a weight of 0."""
    present = np.ones((), bool) if task.mask is None else ~task.mask
    if task.measured.noise_weights is not None:
        if not (np.isfinite(task.measured.noise_weights).all() and task.measured.noise_weights.min() >= 0):
            raise InputError("noise_weights must be finite and not negative; use 0 for a value to be ignored")
        present = present & (task.measured.noise_weights > 0)
    if not present.any():
        raise InputError("every value of the cube is masked or has a weight of 0, so there is nothing to restore from")
    return np.broadcast_to(present, task.observed.shape)[:, 0]
