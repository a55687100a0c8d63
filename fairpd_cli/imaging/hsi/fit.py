"""The robust low-rank fit of a cube: its spectral subspace, each band's noise level, and the weights W.

Tuned numbers come from a search on the two tuning scenes of docs/hyperspectral.md.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.hsi.mixture import fit_weights, rarity
from fairpd_cli.imaging.hsi.oblique_stripes import ObliqueStripes
from fairpd_cli.imaging.hsi.stripes import line_offsets

_WARM_UP_RANKS = (1, 2, 3, 4, 5, 6, 8)
_STRIPE_SEARCHES = (1, 3, 5, 8)  # The ranks at which striped bands are sought.
_HIGHEST_RANK = 24  # It bounds the time on very clean cubes. Rare pixels keep what lies beyond it.
# A whitened component is taken during the warm-up if its variance is above the first, and counts as free of any one
# band's noise above the second.
_CLEAR, _STRONG = 2.0, 4.0
_EDGE_MARGIN = 1.05
# The noise as a share of the warm-up's residual: near 1 in a noisy cube, and 0.3 or less in a clean one.
_UNSETTLED = 0.6
# The weight of the covariance of 2×2, 4×4 and 8×8 block means beside that of the pixels, and the fewest blocks.
_EMPHASES = (3.0, 8.0, 6.0)
_FEWEST_BLOCKS = 64
# With fewer bands than this, the others predict a band too poorly to show its noise or its outliers.
_FEW_BANDS = 12
# No band counts as cleaner than this share of its spread, which float32 can still resolve.
_LEAST_NOISE = 1e-4
# Nor than this share of its warm-up residual: a band that was interpolated from its neighbours seems free of noise.
_LEAST_OF_RESIDUAL = 0.3
# Steps are divided by a band's mean weight, or by this if that is more; a step over twice too long would diverge.
_LEAST_MEAN_WEIGHT = 0.6


class CubeFit:
    """A (band, row, column) cube as mean + basis · coefficient images + line offsets + noise.

    Divided by `sigma`, the noise is the same in every band, so that the principal components are the best subspace.
    """

    basis: Array
    _leverage: Array

    def __init__(
        self, cube: Array, known: Array, given: Array | None = None, sigma: Array | None = None, plain: bool = False
    ) -> None:
        """`cube` has bands of spread about 1, with any holes roughly filled. Its stripes are taken out in place.

        `given` is the user's W and `sigma` the user's noise level for each band, both on the cube's scale. A `plain`
        fit weighs every outlier down, and fits dense stripes line by line.
        """
        bands = len(cube)
        self.cube, self._known, self._stated, self._plain = cube, known, sigma, plain
        self.weights = known.astype(cube.dtype)
        """W², as a share of 1/σ² of the band."""
        self.sigma = np.ones(bands)
        self.rare = np.ones(cube.shape[1:], np.float32)
        self.oblique = ObliqueStripes(cube.shape)
        self.estimate = np.empty_like(cube)
        self.work = np.empty_like(cube)
        self._seen = float(known.any(0).mean())
        self._offsets = [np.zeros((1, 1, 1), cube.dtype)] * 2
        self.adaptive = given is None and bands >= _FEW_BANDS
        self._profile = None if given is None else self._take(given)
        self._warm_up()
        if self.adaptive and not plain:
            self._settle()

    @property
    def striped(self) -> Array:
        """Which bands are so striped that they are predicted from the others."""
        return self.oblique.bands

    def refit(self) -> None:
        """Estimate the noise and the subspace again. `work` is left with the cube, its outliers replaced."""
        spread = self._fill()
        covariance = self._centre()
        self._estimate_noise(covariance, spread)
        # Weak components are mostly smooth, so they stand out far better in block means than pixel by pixel.
        gains, coarse = [1.0], self.work
        for emphasis in _EMPHASES:
            rows, columns = coarse.shape[1] // 2, coarse.shape[2] // 2
            if rows * columns < _FEWEST_BLOCKS:
                break
            pairs = coarse[:, : 2 * rows : 2] + coarse[:, 1 : 2 * rows : 2]
            coarse = (pairs[..., : 2 * columns : 2] + pairs[..., 1 : 2 * columns : 2]) / 4
            covariance += emphasis * _covariance(coarse) / self._seen
            gains.append(gains[-1] + emphasis)
        # The sum weighs each level of a Haar transform by its gain, which is like having fewer, equal samples.
        shares = -np.diff(0.25 ** np.arange(len(gains)), append=0)
        noise = shares @ gains
        samples = self._seen * self.cube[0].size * noise**2 / (shares @ np.square(gains))
        edge = _EDGE_MARGIN * (1 + np.sqrt(len(self.cube) / samples)) ** 2  # Marchenko and Pastur's
        self._decompose(covariance / noise, edge if len(self.cube) >= _FEW_BANDS else -np.inf, _HIGHEST_RANK)

    def project(self, cube: Array) -> Array:
        """The coefficient images, in which white noise has unit variance."""
        coefficients = np.tensordot(self._analysis, cube, 1)
        coefficients -= (self._analysis @ self._mean)[:, None, None]
        return coefficients

    def release(self) -> None:
        """Free `estimate` and `work` until the next `rebuild`. With few bands, coefficient images need the room."""
        self.estimate = self.work = np.empty(0, self.cube.dtype)

    def rebuild(self, coefficients: Array) -> None:
        """Set `estimate` to the cube with these coefficient images."""
        flat = coefficients.reshape(len(coefficients), -1).astype(self.cube.dtype, copy=False)
        self.estimate = (self.basis @ flat).reshape(self.cube.shape)
        self.estimate += self._mean[:, None, None]
        if not self.work.size:
            self.work = np.empty_like(self.cube)

    def reweigh(self, look_for_stripes: bool = False) -> None:
        """Fit the line offsets and the weights to the residual from `estimate`."""
        if not self.adaptive:
            return
        residual = np.subtract(self.cube, self.estimate, out=self.work)
        for axis, old in enumerate(self._offsets, 1):
            residual += old
            new = line_offsets(residual, self.estimate, self.weights, self.sigma, self.basis, axis, self._plain)
            self._offsets[axis - 1] = new
            residual -= new
            self.cube += old - new
        sigma = self.sigma.astype(np.float32)
        self.rare = rarity(residual, sigma, self._known)
        if look_for_stripes:
            residual *= self._known
            self.oblique.search(residual, self.estimate)
        fit_weights(residual, sigma, self.rare, self._known, ~self.striped, self.weights)

    def _take(self, given: Array) -> Array:
        """Split the user's W into weights of at most 1 and a noise level for each band, up to a common factor."""
        caps = np.array([np.percentile(w[present], 70) for w, present in zip(given, self._known, strict=True)])
        for weights, w, cap in zip(self.weights, given, caps, strict=True):
            weights *= np.minimum(w / cap, 1) ** 2
        return np.asarray(caps.min() / caps)

    def _warm_up(self) -> None:
        """Grow the rank slowly, so that outliers and stripes are known before the subspace has room for them."""
        for band, filled in zip(self.cube, self.work, strict=True):
            np.clip(band, *np.percentile(band, (0.5, 99.5)), out=filled)
        for rank in _WARM_UP_RANKS:
            self._decompose(self._centre(), _CLEAR, min(rank, len(self.cube) // 4))
            self.rebuild(self.project(self.work))
            self.reweigh(look_for_stripes=rank in _STRIPE_SEARCHES)
            self.sigma = np.maximum(self._fill() / np.sqrt(1 - self._leverage) * self._sparseness, _LEAST_NOISE)
        self._floor = _LEAST_OF_RESIDUAL * self.sigma
        if len(self.cube) < _FEW_BANDS:
            planes = zip(self.cube[:, None, None], ~self._known[:, None, None], strict=True)
            self._floor = np.array([estimate_sigma(*plane) for plane in planes])
            np.copyto(self.estimate, self.cube)

    def _settle(self) -> None:
        """If the warm-up's rank left much of the scene in the residual, some of that has passed for stripes. The rounds
        would only slowly forget them, so they are sought again at the full rank."""
        sigma, leverage, basis = self.sigma, self._leverage, self.basis
        self.refit()
        if np.median(self.sigma / sigma) < _UNSETTLED:
            self.rebuild(self.project(self.work))
            self.reweigh()
        else:
            self.sigma, self._leverage, self.basis = sigma, leverage, basis

    def _fill(self) -> Array:
        """Step from `estimate` towards the cube as far as the weights say, in `work`; give each band's mean step."""
        means = self.weights.mean((1, 2), np.float64) / self._seen
        self._sparseness = np.maximum(_LEAST_MEAN_WEIGHT / means, 1)
        spread = np.empty(len(self.cube))
        for band, (filled, weights, estimate) in enumerate(zip(self.work, self.weights, self.estimate, strict=True)):
            np.subtract(self.cube[band], estimate, out=filled)
            filled *= weights
            filled /= max(float(means[band]), _LEAST_MEAN_WEIGHT)
            spread[band] = np.sqrt(np.mean(np.square(filled / self.rare)) / self._seen)
            filled += estimate
        return spread

    def _centre(self) -> Array:
        """Take the mean spectrum from `work`, and give its covariance."""
        self._mean = self.work.mean((1, 2), np.float64).astype(self.work.dtype)
        return _covariance(self.work) / self._seen

    def _estimate_noise(self, covariance: Array, spread: Array) -> None:
        """A band's noise is what the other bands cannot predict, less the share of their noise in that prediction."""
        bands, pixels = len(self.cube), self._seen * self.cube[0].size
        sigma = spread
        if pixels > 3 * bands:
            ridge = np.diag(_LEAST_NOISE**2 + 1e-12 * np.diag(covariance))
            unexplained = 1 / np.diag(np.linalg.inv(covariance + ridge))
            sigma = np.sqrt(unexplained * (1 - self._leverage) * pixels / (pixels - bands))
        sigma = np.maximum(np.where(self.striped, spread, sigma) * self._sparseness, self._floor)
        sigma = np.maximum(sigma if bands >= _FEW_BANDS else self._floor, _LEAST_NOISE)
        if self._profile is not None:
            sigma = self._profile * np.median(sigma / self._profile)
        self.sigma = np.maximum(sigma if self._stated is None else self._stated, _LEAST_NOISE)

    def _decompose(self, covariance: Array, above: float, most: int) -> None:
        """Take the whitened principal components whose variance is `above` this: one at least, `most` at most."""
        # Striped bands have no say in the subspace, since neighbours often share their stripes. They are predicted.
        whitening = ~self.striped / self.sigma
        variances, axes = np.linalg.eigh(covariance * np.outer(whitening, whitening))
        rank = max(1, min(int(np.sum(variances > above)), most))
        variances, axes = np.maximum(variances[::-1][:rank], 1e-9), axes[:, ::-1][:, :rank]
        analysis = axes.T * whitening
        basis = axes * self.sigma[:, None]
        slopes = covariance[self.striped] @ analysis.T / variances
        # Stripes give about one independent sample a line, so a slope must be large to be more than chance.
        misfits = np.array([np.var(self.cube[band] - self.estimate[band]) for band in np.flatnonzero(self.striped)])
        evidence = slopes**2 * variances * sum(self.cube.shape[1:]) / (misfits[:, None] + _LEAST_NOISE**2)
        basis[self.striped] = slopes * evidence**2 / (1 + evidence**2)
        self._leverage = np.minimum(np.square(axes) @ np.maximum(1 - _STRONG / variances, 0), 0.6)
        self._analysis, self.basis = analysis.astype(self.cube.dtype), basis.astype(self.cube.dtype)


def _covariance(cube: Array) -> Array:
    """The covariance of the bands, summed in double precision."""
    pixels = cube.reshape(len(cube), -1)
    mean, covariance = pixels.mean(1, np.float64), np.zeros((len(pixels), len(pixels)))
    for first in range(0, pixels.shape[1], 1024):
        centred = pixels[:, first : first + 1024] - mean[:, None]
        covariance += centred @ centred.T
    return np.asarray(covariance / pixels.shape[1])
