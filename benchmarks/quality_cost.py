"""Time the automatic weights. docs/quality.md explains the method."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import quality_data as damage
from skimage import data as bundled
from speed_clock import fastest

from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.resolve import make_task, resolve
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.report.tables import to_markdown


def timings() -> Iterator[tuple[str, float, str, float]]:
    """Each job and its time, and what it is compared with and that time."""
    for name, picture in (("grey", bundled.camera()[None]), ("colour", np.moveaxis(bundled.astronaut(), -1, 0))):
        task = make_task(
            "denoise", np.ascontiguousarray(damage.gaussian(picture[:, None] / 255, 0.1, 0), np.float32), prior="tv"
        )
        solving = partial(restore, resolve(task), Settings())
        yield f"choosing the weight, 512×512 {name}", fastest(partial(resolve, task)), "one solve", fastest(solving)


def main() -> None:
    """Print the table in Markdown."""
    rows = [
        {"job": job, "seconds": ours, "against": rival, "ratio": round(ours / theirs, 1)}
        for job, ours, rival, theirs in timings()
    ]
    print(to_markdown(rows, list(rows[0])))


if __name__ == "__main__":
    main()
