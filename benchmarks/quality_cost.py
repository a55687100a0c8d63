"""Time the automatic weights and the default priors. docs/quality.md explains the method."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import quality_data as damage
import quality_peers as peers
from skimage import data as bundled
from speed import fastest

import fairpd_cli as fairpd
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.catalogue import make_task
from fairpd_cli.imaging.resolve import resolve
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.report.tables import to_markdown


def once(job: Callable[[], object]) -> float:
    """The seconds that one call takes."""
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def timings(folder: Path | None) -> Iterator[tuple[str, float, str, float]]:
    """Each job and its time, and what it is compared with and that time."""
    for name, picture in (("grey", bundled.camera()[None]), ("colour", np.moveaxis(bundled.astronaut(), -1, 0))):
        task = make_task("denoise", np.ascontiguousarray(damage.gaussian(picture[:, None] / 255, 0.1, 0), np.float32))
        solving = partial(restore, resolve(task), Settings())
        yield f"choosing the weight, 512×512 {name}", fastest(partial(resolve, task)), "one solve", fastest(solving)
    photo = np.tile(bundled.astronaut(), (6, 8, 1))[:3000, :4000]
    mask = np.tile(damage.lost("scratches", (1000, 1000), 0), (3, 4))
    fairpd.inpaint(photo[:1000, :1000], mask[:1000, :1000])  # Loads the kernels.
    ours, theirs = (once(partial(fill, photo, mask)) for fill in (fairpd.inpaint, peers.biharmonic))
    yield f"inpaint, 12 megapixels in colour, {100 * mask.mean():.0f} % scratched", ours, "biharmonic", theirs
    for name, (volume, *_) in damage.Data(folder).scans():
        if volume.ndim == 3:
            small = damage.halved(volume).astype(np.float32)
            fairpd.upscale(small[:8, :8, :8], 2)
            yield (
                f"upscale, {name}",
                once(partial(fairpd.upscale, small, 2)),
                "cubic",
                once(partial(peers.cubic, small)),
            )


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of test sets; without it, the MRI volume is left out")
    rows = [
        {"job": job, "seconds": ours, "against": rival, "ratio": round(ours / theirs, 1)}
        for job, ours, rival, theirs in timings(parser.parse_args().data)
    ]
    print(to_markdown(rows, list(rows[0])))


if __name__ == "__main__":
    main()
