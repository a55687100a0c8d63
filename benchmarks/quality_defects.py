"""Stripes, spikes, scratches and large holes, beside algotom, astroscrappy and G'MIC."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from quality_parts import main
from scipy import ndimage
from skimage import data as bundled

import fairpd_cli as fairpd
from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.spikes import despike
from fairpd_cli.imaging.defects.stripes.removal import destripe

Rows = Iterator[Sequence[Any]]
_GMOS_GAIN, _GMOS_READ_NOISE = 1.933, 4.24  # from the file's header


def _pictures(folder: Path | None, name: str) -> list[Array]:
    if folder is None:
        return [bundled.camera() / 255, bundled.astronaut() / 255, bundled.chelsea() / 255]
    return [io.read_image(path).data / 255 for path in sorted((folder / "classic" / name).iterdir())]


def _grey(picture: Array) -> Array:
    return picture.mean(2) if picture.ndim > 2 else picture


def _psnr(x: Array, truth: Array) -> float:
    return float(-10 * np.log10(np.mean((x - truth) ** 2) + 1e-10))


def _timed(work: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments, **named), time.process_time() - began


def _peer_filters() -> dict[str, Callable[[Array], Array]]:
    from algotom.prep import removal

    return {
        "algotom sorting": lambda plane: removal.remove_stripe_based_sorting(np.float32(plane), 21),
        "algotom wavelet-FFT": lambda plane: removal.remove_stripe_based_wavelet_fft(np.float32(plane), 5, 1),
    }


def stripes(folder: Path | None) -> Rows:
    """dB behind `denoise` of the same noisy picture without stripes: mean and worst. Noise 0.03, stripes 0.04."""
    peers = _peer_filters()
    yield "Stripes on half the lines", "`denoise`", "`--destripe auto`", "worst", *peers
    losses: dict[str, list[list[float]]] = {}
    for seed, picture in enumerate(_pictures(folder, "set12")):
        truth, random = _grey(picture)[:256, :256], np.random.default_rng(seed)
        noisy, (y, x) = truth + random.normal(0, 0.03, truth.shape), np.indices(truth.shape)
        lines, best = random.normal(0, 0.04, 400) * (random.random(400) < 0.5), _psnr(fairpd.denoise(noisy).x, truth)
        kinds = {
            "Offsets of columns": lines[x],
            "Gains of columns": 2 * lines[x] * truth,
            "Parts of columns": lines[x] * (abs(y - random.integers(256, size=256)) < 70),
            "Offsets at 60°": lines[np.rint(0.866 * x + 0.5 * y).astype(int)],
        }
        for kind, added in kinds.items():
            results = [fairpd.denoise(noisy + added).x, fairpd.denoise(noisy + added, destripe="auto").x]
            results += [fairpd.denoise(peer(noisy + added)).x for peer in peers.values()]
            losses.setdefault(kind, []).append([best - _psnr(result, truth) for result in results])
    for kind, rows in losses.items():
        plain, ours, *others = map(float, np.mean(rows, axis=0))
        yield kind, plain, ours, max(row[1] for row in rows), *others


def real_stripes(folder: Path | None) -> Rows:
    """What is left, in %, of the columns' means about their running median of nine, over each quarter of the height."""
    peers = _peer_filters()
    yield "File", "`denoise`", "`--destripe auto`", "Destriping alone", *peers

    def size(plane: Array) -> float:
        means = np.array([part.mean(0) for part in np.array_split(plane, 4)])
        return float(np.std(means - ndimage.median_filter(means, (1, 9))))

    for name in ("stripes/sem_nacre.tif", "raw/ct/neutron_sinogram.tif") if folder else ():
        assert folder
        seen = np.float32(io.read_image(folder / "real" / name).data)
        results = [fairpd.denoise(seen).x, fairpd.denoise(seen, destripe="auto").x, destripe(seen)[0]]
        results += [peer(seen) for peer in peers.values()]
        yield name, *(100 * size(result) / size(seen) for result in results)


def spikes(folder: Path | None) -> Rows:
    """Generated stars under hot pixels of 10 to 500 σ. In %: the spikes removed, and the stars' flux that is kept."""
    from astroscrappy import detect_cosmics

    yield "Stars' FWHM", "Removed", "Flux", "astroscrappy: removed", "Flux"
    random, (y, x) = np.random.default_rng(7), np.indices((384, 384))
    for width in (1.3, 1.6, 2.0, 3.0, 5.0):
        stars = sum(
            10 ** random.uniform(1.5, 4) * np.exp(-2.77 * ((y - row) ** 2 + (x - column) ** 2) / width**2)
            for row, column in random.uniform(0, 384, (120, 2))
        )
        clean, hot = np.float32(random.poisson(stars + 100)), random.random(y.shape) < 0.003
        seen = np.float32(clean + hot * 10 ** random.uniform(2, 3.7, y.shape))
        row = [width]
        for result in (despike(seen[None])[0][0], detect_cosmics(seen, readnoise=0)[1]):
            row.append(100 * float(np.mean((result - clean)[hot] < (seen - clean)[hot] / 2)))
            row.append(100 * float((result - 100)[~hot].sum() / (clean - 100)[~hot].sum()))
        yield row


def real_spikes(folder: Path | None) -> Rows:
    """The spectrum is held to its file's sky model, and hot pixels are those that stand out in all eight frames."""
    from astropy.io import fits
    from astroscrappy import detect_cosmics

    yield "Measure", "Input", "`--despike`", "astroscrappy"
    if folder is None:
        return
    seen, sky = (np.float32(fits.getdata(folder / "real/sky/gmos.fits", name)) for name in ("SCI", "SKYFIT"))
    model = sky + np.median(seen - sky, axis=1, keepdims=True)
    results = seen, despike(seen[None])[0][0], detect_cosmics(seen, gain=_GMOS_GAIN, readnoise=_GMOS_READ_NOISE)[1]
    yield "gmos: RMS from the model", *(float(np.std(result - model)) for result in results)
    yield "gmos: pixels 100 counts above it", *(int(np.sum(result - model > 100)) for result in results)
    frames = np.float32([fits.getdata(path) for path in sorted((folder / "real/sky/hatp32").iterdir())])
    smooth, ground = ndimage.median_filter(frames, (1, 3, 3)), np.median(frames[0])
    hot = (frames - smooth).min(0) > 30
    apertures = ndimage.binary_dilation(smooth[0] > ground + 50, iterations=3) & ~hot
    results = frames[0], despike(frames[:1])[0][0], detect_cosmics(frames[0], readnoise=1.5, satlevel=4095)[1]
    yield "hatp32, one frame: hot pixels", *(int(np.sum((one - smooth[0])[hot] > 15)) for one in results)
    fluxes = [float((one - ground)[apertures].sum()) for one in results]
    yield "hatp32, one frame: stars' flux, %", *(100 * flux / fluxes[0] for flux in fluxes)
    yield "hatp32, as a series: hot pixels", int(hot.sum()), int(np.sum((despike(frames)[0] - smooth)[0][hot] > 15)), ""


def _scratched(picture: Array, tone: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Bent lines and round specks, drawn by other code than the detector's training marks."""
    size = np.array(picture.shape[1::-1])
    sheet = Image.new("L", tuple(2 * size))
    pen = ImageDraw.Draw(sheet)
    for _ in range(8):
        path = random.random(2) * size + np.cumsum(random.normal(0, 6, (6, 2)) + random.normal(0, 22, 2), axis=0)
        pen.line((2 * path).ravel().tolist(), 255, int(random.integers(2, 6)))
    for _ in range(40):
        pen.circle(tuple(2 * random.random(2) * size), random.uniform(2, 6), 255)
    cover = np.asarray(sheet.reduce(2)) / 255
    return picture + (cover[..., None] if picture.ndim > 2 else cover) * (tone - picture), cover > 0


def scratches(folder: Path | None) -> Rows:
    """`--mask auto`: the gain in dB on generated marks, and the PSNR of clean pictures, where 100 means unchanged."""
    yield "Set", "Bright", "least", "Dark", "least", "True mask", "Clean: unchanged", "at 38 dB", "least"
    for name in ("set12", "bsd68", "cbsd68") if folder else ("bundled",):
        rows = []
        for seed, picture in enumerate(_pictures(folder, name)):
            row = []
            for tone in (0.05, 0.95):
                seen, mask = _scratched(picture, tone, np.random.default_rng(seed))
                row.append(_psnr(fairpd.inpaint(seen, "auto").x, picture) - _psnr(seen, picture))
            known = _psnr(fairpd.inpaint(seen, mask).x, picture) - _psnr(seen, picture)
            rows.append([*row, known, _psnr(fairpd.inpaint(picture, "auto").x, picture)])
        dark, bright, known, clean = np.transpose(rows)
        gains = map(float, (bright.mean(), bright.min(), dark.mean(), dark.min(), known.mean()))
        yield name, *gains, *(f"{np.sum(clean >= least)} of {len(clean)}" for least in (99, 38)), float(clean.min())


def _gmic(picture: Array, hole: Array) -> Array:
    import gmic

    layers = [np.float32(255 * np.atleast_3d(part)).swapaxes(0, 1)[:, :, None].copy() for part in (picture, hole)]
    result = gmic.run("verbose 0 inpaint_matchpatch[0] [1]", gmic.ImageList(list(map(gmic.Image, layers))))
    return np.array(result[0].as_numpy())[:, :, 0].swapaxes(0, 1).reshape(picture.shape) / 255


def holes(folder: Path | None) -> Rows:
    """A disc of radius 28 in each picture: gradient energy over the truth's, and the RMS error after a blur of σ 4."""
    from skimage.restoration import inpaint_biharmonic

    yield "Fill", "Median energy", "Within 0.6 to 1.4", "Coarse error", "No more than biharmonic's"
    pictures = [np.atleast_3d(picture[-256:, -256:]) for picture in _pictures(folder, "bsd68")]
    hole = np.hypot(*(np.indices((256, 256)) - 128)) < 28
    fills = {
        "Biharmonic": lambda picture: inpaint_biharmonic(picture, hole, channel_axis=2),
        "Default": lambda picture: fairpd.inpaint(picture, hole, channel_axis=2).x,
        "`--prior texture`": lambda picture: fairpd.inpaint(picture, hole, prior="texture", channel_axis=2).x,
        "G'MIC": lambda picture: _gmic(picture, hole),
    }
    smooth = None
    for name, fill in fills.items():
        pairs = [(fill(picture * ~hole[..., None]), picture) for picture in pictures]
        energies = np.array([[np.square(np.gradient(x, axis=(0, 1)))[:, hole].sum() for x in pair] for pair in pairs])
        ratios = energies[:, 0] / energies[:, 1]
        errors = np.sqrt([np.mean(ndimage.gaussian_filter(x - truth, (4, 4, 0))[hole] ** 2) for x, truth in pairs])
        smooth = errors if smooth is None else smooth
        grainy, near = (f"{np.sum(good)} of {len(pairs)}" for good in (abs(ratios - 1) <= 0.4, errors <= smooth))
        yield name, float(np.median(ratios)), grainy, f"{errors.mean():.3f}", near


def real_holes(folder: Path | None) -> Rows:
    """CPU seconds to remove the objects in `real/holes`, after compiling."""
    yield "Picture", "`--prior texture`", "G'MIC"
    fairpd.inpaint(bundled.camera()[:64, :64], np.eye(64), prior="texture")
    for mask in sorted((folder / "real" / "holes").glob("*_mask.png")) if folder else ():
        path = next(mask.parent.glob(mask.stem.removesuffix("_mask") + ".*"))
        picture, hole = io.read_image(path).data, _grey(io.read_image(mask).data) > 127
        ours = _timed(fairpd.inpaint, picture, hole, prior="texture")[1]
        yield path.name, ours, _timed(_gmic, picture / 255, hole)[1]


if __name__ == "__main__":
    main(__doc__, [stripes, real_stripes, spikes, real_spikes, scratches, holes, real_holes])
