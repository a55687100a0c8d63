"""How far PSNR moves when a TV run goes on past its default tolerance."""

from collections.abc import Iterator

import numpy as np
from skimage import data as bundled
from speed_cases import as_image, noisy

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.imaging.task import Task

BOX = (0.0, 1.0)


def tasks(x: Array) -> Iterator[tuple[str, Task]]:
    """One task of each kind on the picture."""
    hole, shake = np.zeros(x.shape, bool), np.eye(11)[None] / 11
    hole[..., 70:110, 70:110] = True
    lost, blurred = np.random.default_rng(1).random(x.shape) < 0.5, noisy(Blur(shake).simulate(x), 0.01)
    yield "Denoising, σ = 0.1", make_task("denoise", noisy(x, 0.1), weight=0.08)
    yield "Inpainting, half lost", make_task("inpaint", x, lost, weight=0)
    yield "Inpainting, a 40×40 hole", make_task("inpaint", x, hole, weight=0)
    yield "Deblurring", make_task("deblur", blurred, psf=shake, weight=0.001, bounds=BOX)
    yield "Deblurring without bounds", make_task("deblur", blurred, psf=shake, weight=0.001)
    yield (
        "Upscaling",
        make_task("upscale", Decimation(factor=(1, 2, 2)).simulate(x), factor=(1, 2, 2), weight=4e-5, bounds=BOX),
    )


def main() -> None:
    """Print the table: the worst of four pictures, against a run five times as long."""
    moves: dict[tuple[str, str], list[float]] = {}
    for picture in (bundled.camera(), bundled.coins(), bundled.moon(), bundled.astronaut()[..., 1]):
        x = as_image(picture[60:252, 140:332])
        for name, task in tasks(x):
            default = restore(task, Settings())
            longer = restore(task, Settings(tol=0, max_iter=5 * default.iterations))
            move = abs(20 * np.log10(np.linalg.norm(default.x - x) / np.linalg.norm(longer.x - x)))
            moves.setdefault((name, f"`{default.settings.stop}` {default.settings.tol:g}"), []).append(move)
    print("| Work | Default stop | Largest move in PSNR |\n|---|---|---|")
    for (name, stop), values in moves.items():
        print(f"| {name} | {stop} | {max(values):.3f} dB |")


if __name__ == "__main__":
    main()
