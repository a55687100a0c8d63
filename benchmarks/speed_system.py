"""The cost of an iteration, large images, threads, scratches, and the fair methods."""

import argparse
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from skimage import data as bundled
from skimage import draw
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import inpaint_biharmonic
from speed_cases import as_image, cases, noisy
from speed_clock import fastest
from speed_peers import pyproximal_peer
from threadpoolctl import threadpool_limits

import fairpd_cli
from fairpd_cli.core.kernels.threads import set_threads, together
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.imaging.task import Task

Row = tuple[str, str]


def per_iteration(task: Task, count: int, settings: Settings | None = None) -> float:
    """Seconds, with the run's set-up and last gap included."""
    settings = replace(settings or Settings(), tol=0, max_iter=count)
    restore(task, replace(settings, max_iter=10))
    return fastest(lambda: restore(task, settings)) / count


def iterations(data: Path | None) -> Iterator[Row]:
    """One iteration of the named methods against pyproximal's."""
    case = cases(data)["half"]
    run = pyproximal_peer(case)
    peer = fastest(lambda: run(0.5, 50, None)) / 50
    for settings in (Settings(method="pd3o"), Settings(method="fpdfp", delta=0.8, inner=1), Settings()):
        own = per_iteration(case.task, 200, settings)
        figure = f"{own * 1e3:.2f} ms against {peer * 1e3:.1f} ms: {peer / own:.1f}×"
        yield f"An iteration of `{settings.method}` against pyproximal's, 512×512 inpainting", figure


def sizes(data: Path | None) -> Iterator[Row]:
    """Time per value and iteration, and memory, as images grow."""
    camera = bundled.camera()
    small = per_iteration(make_task("denoise", noisy(as_image(camera), 0.1), weight=0.1), 60) / camera.size
    yield "Denoising 512×512, per value and iteration", f"{small * 1e9:.2f} ns"
    x, y = np.ones((2, 1 << 26), np.float32)
    bandwidth = 3 * x.nbytes / fastest(partial(combine, x, (0.5, x), (0.5, y)))
    del x, y
    yield "Memory bandwidth, as x ← (x + y)/2 on 256 MB arrays", f"{bandwidth / 1e9:.0f} GB/s"
    pictures = {
        "a 12-megapixel colour photo": np.tile(bundled.astronaut(), (6, 8, 1))[:3000, :4000],
        "a 256³ volume": np.stack([np.roll(camera[::2, ::2], shift, 0) for shift in range(256)]),
    }
    for name, picture in pictures.items():
        x = np.moveaxis(picture, -1, 0)[:, None] if picture.shape[-1] == 3 else picture[None]
        large = per_iteration(
            make_task("denoise", noisy(np.ascontiguousarray(x) / np.float32(255), 0.1), weight=0.1), 60
        )
        tracemalloc.start()
        fairpd_cli.denoise(picture, weight=0.1, tol=0, max_iter=20)
        copies = (tracemalloc.get_traced_memory()[1] + picture.nbytes) / picture.size / 4
        tracemalloc.stop()
        each = large / x.size
        figure = f"{each * 1e9:.2f} ns, {each / small:.1f}× the 512×512 figure; {copies:.1f} float32 copies"
        # The least traffic of a plain sweep: read b, and read and write x and each part of p.
        traffic = 4 * x.size * (1 + 2 * (1 + (3 if x.shape[1] > 1 else 2))) / large
        yield f"Denoising {name}", f"{figure}; {traffic / bandwidth:.0%} of the bandwidth"


def threads(data: Path | None) -> Iterator[Row]:
    """Two threads against one, and what this machine gives two jobs that share nothing."""

    def gain(job: Callable[[], object]) -> str:
        times = []
        for count in (1, 2):
            set_threads(count)
            times.append(fastest(job, 5))
        set_threads(None)
        return f"{times[0] / times[1]:.2f}×"

    picture, blur = as_image(np.tile(bundled.camera(), (4, 4))), cases(data)["open"].task
    tasks = {
        "denoising": make_task("denoise", noisy(picture, 0.1), weight=0.1),
        "deblurring": blur.with_data(values=noisy(Blur(blur.forward.kernel).simulate(picture), 0.01)),
    }
    for name, task in tasks.items():
        yield f"Two threads against one, {name} 2048×2048", gain(partial(restore, task, Settings()))
    square = np.ones((256, 256), np.float32)
    with threadpool_limits(1):
        products = partial(together, [lambda: [(square @ square).size for _ in range(200)]] * 2)
        yield "The same for two separate series of matrix products", gain(products)


def scratches(data: Path | None) -> Iterator[Row]:
    """Inpainting with no options against scikit-image's, on one thread."""
    for rows, columns, count in ((1200, 1700, 16), (3000, 4000, 40)):
        picture, mask = np.tile(bundled.astronaut(), (6, 8, 1))[:rows, :columns], np.zeros((rows, columns), bool)
        for ends in np.random.default_rng(0).integers([rows - 3, columns - 3] * 2, size=(count, 4)):
            y, x = draw.line(*ends)
            for down, across in np.ndindex(3, 3):
                mask[y + down, x + across] = True
        damaged = picture * ~mask[..., None]
        own = partial(fairpd_cli.inpaint, damaged, mask, threads=1)
        peer = partial(inpaint_biharmonic, damaged, mask, channel_axis=-1)
        scores = [peak_signal_noise_ratio(picture, x, data_range=255) for x in (own().image, 255 * peer())]
        ours, theirs = fastest(own), fastest(peer)
        figure = f"{ours:.2f} s against {theirs:.2f} s: {theirs / ours:.1f}×"
        figure += f"; {scores[0]:.1f} dB against {scores[1]:.1f}"
        yield f"Scratches over {mask.mean():.1%} of {mask.size / 1e6:.0f} megapixels, against biharmonic", figure


def brain(data: Path | None) -> Iterator[Row]:
    """The BrainWeb volume from 2 mm to 1 mm."""
    if data is None:
        return
    from fairpd_cli.io import read_image

    volume = np.ascontiguousarray(read_image(data / "mri/brainweb_t1.nii.gz").data[None] / np.float32(255))
    task = make_task(
        "upscale", Decimation(factor=(2, 2, 2)).simulate(volume), factor=(2, 2, 2), weight=0.01 / 255, bounds=(0, 1)
    )
    solution = restore(task.with_model(prior=PRIORS["tgv"]), Settings())
    yield "TGV on the BrainWeb volume, 2 mm to 1 mm", f"{solution.seconds:.0f} s, {solution.iterations} iterations"
    for rank_weight, name in ((0.01 / 255, "both weights 0.01/255"), (0.0, "without the nuclear norm")):
        solution = restore(task.with_model(rank_weight=rank_weight), Settings())
        figure = f"{solution.seconds:.0f} s, {solution.iterations} iterations, stopped by {solution.stop_reason}"
        yield f"LRTV on the BrainWeb volume to a gap of {solution.settings.tol:g}, {name}", figure


def fair(data: Path | None) -> Iterator[Row]:
    """`delta: auto` against the original method, to the same certified gap."""
    every = cases(data)
    for key, tol in (("denoise", 1e-3), ("half", 1e-3), ("periodic", 1e-3)):
        for method in ("cv", "pdfp", "pd3o"):
            solve = partial(restore, every[key].task)
            original, own = (solve(Settings(method=name, tol=tol, max_iter=4000)) for name in (method, f"f{method}"))
            counts = [f"{run.iterations}{'' if run.converged else ' (capped)'}" for run in (own, original)]
            figure = f"{counts[0]} against {counts[1]} iterations, {own.seconds:.2f} s against {original.seconds:.2f} s"
            yield f"`f{method}` (δ = {own.settings.delta}) against `{method}`: {every[key].name.lower()}", figure


def main() -> None:
    """Print the table."""
    parts = {part.__name__: part for part in (iterations, sizes, threads, scratches, brain, fair)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Levin's kernels and the BrainWeb volume")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    print("| Work | Measured |\n|---|---|")
    for name in arguments.only:
        for work, figure in parts[name](arguments.data):
            print(f"| {work} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
