"""The forward models that show each pixel as it is, or not at all."""

from fairpd_cli.imaging.task import Forward, Task


class Identity(Forward):
    """The image itself."""

    name, copies = "denoise", (6, 7)


class Cube(Forward):
    """The bands of a hyperspectral cube."""

    name, copies, spectral = "hsi", (8, 8), True


class Mask(Forward):
    """The image with holes."""

    name, copies, copies_for_method, fills = "inpaint", (12, 17), (12, 13), True

    def tolerance(self, task: Task, stop: str) -> float | None:
        if task.mask is None or stop == "change":
            return None
        # The error sits in the holes, but the objective that it is measured against covers the whole image.
        return float(f"{1e-4 * min(max(2 * task.mask.mean(), 0.1), 1):.1g}")
