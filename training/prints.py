"""Patches of scanned prints, with and without marks. The scenes hold what resembles a mark and must stay."""

import io
import string
from pathlib import Path

import matplotlib
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from scipy import ndimage

from training import marks
from training.marks import Plane, spread

SIZE = 96
SHEETS, VIEWS, VIEW_SIDE = 1200, 6, 448  # of marks; of each photograph
FONTS = sorted(
    path
    for pattern in ("DejaVuS*[!y].ttf", "STIXGeneral*.ttf", "cm[rst]*[!y]10.ttf")
    for path in (Path(matplotlib.get_data_path()) / "fonts" / "ttf").glob(pattern)
)


def _letter(view: Image.Image, random: Generator) -> None:
    font = ImageFont.truetype(FONTS[random.integers(len(FONTS))], int(spread(random, 9, 48)))
    letters = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 14 * " " + ".,-")
    text = "\n".join("".join(random.choice(letters, random.integers(5, 24))) for _ in range(random.integers(1, 4)))
    layer = Image.new("L", view.size)
    ImageDraw.Draw(layer).text(tuple(random.uniform(0, 0.7, 2) * view.size), text, 255, font)
    ink = random.choice([random.integers(60), random.integers(200, 256)])
    view.paste(int(ink), mask=layer.rotate(random.choice([0, random.normal(0, 15)]), Image.Resampling.BILINEAR))


def _hang_wires(view: Image.Image, random: Generator) -> None:
    """Wires are dark and even, sag a little, and mostly run side by side."""
    layer = Image.new("L", (2 * view.width, 2 * view.height))
    x = np.linspace(0, 1, 30)
    height, slope, sag = random.random(), random.normal(0, 0.4), random.uniform(0, 0.5)
    ink, width, gap = int(random.integers(70, 220)), int(random.integers(1, 5)), spread(random, 0.012, 0.06)
    for wire in range(random.integers(2, 6)):
        y = height + wire * gap * (1 + random.normal(0, 0.3) * x) + slope * (x - 0.5) + sag * x * (1 - x)
        ImageDraw.Draw(layer).line(list(zip(x * layer.width, y * layer.height, strict=True)), ink, width)
    view.paste(int(random.integers(50)), mask=layer.reduce(2).filter(ImageFilter.GaussianBlur(0.5)))


def _stand_poles(view: Image.Image, random: Generator) -> None:
    """Rods, legs and rails are straight, and lit from one side: a highlight runs along a dark body."""
    layer = Image.new("LA", (2 * view.width, 2 * view.height))
    draw = ImageDraw.Draw(layer)
    for _ in range(random.integers(2, 6)):
        start, width = random.random(2) * layer.size, int(random.integers(7, 18))
        ends = np.array([start, start + random.normal(0, 160, 2)])
        draw.line(ends.ravel().tolist(), (int(random.integers(90)), 255), width)
        lit = ends + random.uniform(-0.25, 0.25, 2) * width
        draw.line(lit.ravel().tolist(), (int(random.integers(130, 256)), 255), int(random.integers(2, width // 2 + 1)))
    tones, cover = layer.reduce(2).split()
    view.paste(tones, mask=cover)


def _draw_eyes(view: Image.Image, random: Generator) -> None:
    """A dark iris between lids, with a catchlight. The photographs alone have too few."""
    for _ in range(3):
        radius, corner = spread(random, 3, 14), random.uniform(0, 0.85, 2) * view.size
        eye, lids = Image.new("L", (96, 96), int(random.integers(110, 230))), Image.new("L", (96, 96))
        draw, gaze, opening = ImageDraw.Draw(eye), random.normal(48, 4), random.uniform(12, 20)
        draw.circle((gaze, 46), 18, int(random.integers(10, 100)))
        draw.circle((gaze, 46), 8, int(random.integers(30)))
        draw.circle(tuple(random.normal((gaze, 43), 4)), random.uniform(2.5, 6), int(random.integers(190, 256)))
        draw.arc((6, 48 - opening, 90, 48 + opening), 180, 360, int(random.integers(70)), 5)
        ImageDraw.Draw(lids).ellipse((6, 48 - opening, 90, 48 + opening), 255)
        size = (round(5.3 * radius),) * 2
        view.paste(eye.resize(size), tuple(corner.astype(int)), lids.filter(ImageFilter.BoxBlur(3)).resize(size))


def _view(photograph: Image.Image, random: Generator) -> NDArray[np.uint8]:
    """Part of a photograph at some scale. Most are as sharp as can be, since sharpness must not pass for damage."""
    sharp = random.random() < 0.65
    zoom = max(spread(random, 0.4, 1.1) if sharp else spread(random, 0.5, 2.2), (SIZE + 8) / min(photograph.size))
    extent = np.minimum(photograph.size, VIEW_SIDE / zoom)
    corner = random.random(2) * (photograph.size - extent)
    view = photograph.resize(tuple((extent * zoom).astype(int)), Image.Resampling.LANCZOS, (*corner, *corner + extent))
    for add, chance in ((_letter, 0.25), (_hang_wires, 0.12), (_draw_eyes, 0.2), (_stand_poles, 0.15)):
        if random.random() < chance:
            add(view, random)
    if not sharp:
        view = view.filter(ImageFilter.GaussianBlur(spread(random, 0.3, 1.3)))
    elif random.random() < 0.3:
        view = view.filter(ImageFilter.UnsharpMask(1, int(random.integers(30, 120)), 0))
    return np.asarray(view)


def _lookalikes(view: NDArray[np.uint8], random: Generator) -> NDArray:
    """Places drawn by how much thin detail they hold."""
    rough = np.abs(view - ndimage.uniform_filter(view.astype(np.float32), 5)).ravel() ** 3 + 1e-3
    drawn = np.searchsorted(total := rough.cumsum(dtype=float), random.random(200) * total[-1])
    return np.stack(np.unravel_index(drawn, view.shape), 1)


def _turned(patch: NDArray, random: Generator) -> NDArray:
    return np.rot90(patch, random.integers(4))[:: 1 - 2 * random.integers(2)]


class Prints:
    """Scenes, marks and grain are drawn once, and an example is a new mixture of them."""

    def __init__(self, photographs: list[NDArray[np.uint8]], random: Generator) -> None:
        greys = [Image.fromarray(photograph).convert("L") for photograph in photographs]
        self.views = [_view(grey, random) for grey in greys for _ in range(VIEWS)]
        self.places = [_lookalikes(view, random) for view in self.views]
        self.sheets = [marks.sheet(random) for _ in range(SHEETS)]
        white = random.standard_normal((512, 512), np.float32)
        grains = [ndimage.gaussian_filter(white, width) for width in (0, 0, 0.5, 0.7, 1.1)]
        self.grains = [grain / grain.std() for grain in grains]

    def example(self, random: Generator) -> tuple[Plane, Plane, Plane]:
        """The scan, the print without its marks, and what the marks added to it."""
        clean = self._scene(random)
        seen = clean
        for _ in range(random.choice(3, p=(0.25, 0.4, 0.35))):
            seen = self._marked(seen, random)
        added = seen - clean
        seen = seen + spread(random, 0.001, 0.015) * self._cut(self.grains, random)
        scan = (255 * seen.clip(0, 1) + 0.5).astype(np.uint8)
        if random.random() < 0.25:
            Image.fromarray(scan).save(file := io.BytesIO(), "JPEG", quality=int(random.integers(50, 95)))
            scan = np.asarray(Image.open(file))
        return scan / np.float32(255), clean, added

    def _scene(self, random: Generator) -> Plane:
        which = random.integers(len(self.views))
        view = self.views[which]
        middle = self.places[which][random.integers(200)] if random.random() < 0.7 else random.random(2) * view.shape
        top, left = np.clip(middle - random.integers(16, SIZE - 16, 2), 0, np.subtract(view.shape, SIZE)).astype(int)
        patch = view[top : top + SIZE, left : left + SIZE]
        patch = _turned(patch, random) if random.random() < 0.4 else patch[:, :: 1 - 2 * random.integers(2)]
        tones = np.linspace(0, 1, 256) ** spread(random, 0.55, 1.3)
        if random.random() < 0.1:  # a negative
            tones = 1 - tones
        if random.random() < 0.35:  # faded
            black = random.uniform(0, 0.3)
            tones = black + (random.uniform(0.65, 1) - black) * tones
        scene = tones.astype(np.float32)[patch]
        if random.random() < 0.4:
            scene = (scene + spread(random, 0.005, 0.05) * self._cut(self.grains, random)).clip(0, 1)
        return scene

    def _marked(self, scene: Plane, random: Generator) -> Plane:
        cover = max(self._cut(self.sheets, random), self._cut(self.sheets, random), key=np.count_nonzero)
        bright = random.random() < 0.68
        tone = min(random.uniform(0.72, 1.15), 1) if bright else max(random.uniform(-0.08, 0.2), 0)
        if bright and random.random() < 0.25:  # the lifted edge of a crack casts a shadow
            shadow = np.roll(cover, random.integers(-2, 3, 2), (0, 1))
            scene = scene * (1 - random.uniform(0.1, 0.5) * shadow)
        return scene + min(random.uniform(0.35, 2), 1) * cover * (tone - scene)

    @staticmethod
    def _cut(planes: list[Plane], random: Generator) -> Plane:
        plane = planes[random.integers(len(planes))]
        top, left = random.integers(len(plane) - SIZE, size=2)
        return _turned(plane[top : top + SIZE, left : left + SIZE], random)
