"""PNGs that are packed in strips are ordinary ones."""

import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from skimage import data

from fairpd_cli import io
from fairpd_cli.io.formats import png_encoder
from fairpd_cli.pipeline.threads import thread_limit


def encoded(pixels):
    start, rest = png_encoder.encode(pixels)
    return start + b"".join(rest)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1, 1), (700, 301, 2), (411, 333, 3), (3, 40_000, 4)])
def test_libpng_reads_back_every_value(shape, dtype):
    pixels = np.random.default_rng(0).integers(np.iinfo(dtype).max + 1, size=shape).astype(dtype)
    pixels[::3] //= 64  # Small values tie in Paeth's predictor.
    assert np.array_equal(imagecodecs.png_decode(encoded(pixels)).reshape(shape), pixels)


def test_the_strips_make_one_stream_with_a_true_checksum():
    stream = b"".join(part[8:-4] for part in png_encoder.encode(data.astronaut())[1])
    assert len(zlib.decompress(stream[:-12])) == 512 * (1 + 3 * 512)


def test_the_file_is_the_same_on_any_number_of_threads_and_as_small_as_pillows(tmp_path):
    files = []
    for count in (1, 3):
        with thread_limit(count):
            files.append(encoded(data.astronaut()))
    Image.fromarray(data.astronaut()).save(tmp_path / "peer.png")
    assert files[0] == files[1]
    assert len(files[0]) < 1.05 * (tmp_path / "peer.png").stat().st_size


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_a_large_picture_is_read_as_pillow_reads_it(tmp_path, mode):
    Image.fromarray(np.tile(data.logo(), (2, 3, 1))).convert(mode).save(tmp_path / "large.png")
    pixels = io.image.with_alpha(io.read_image(tmp_path / "large.png"))
    assert np.array_equal(pixels, Image.open(tmp_path / "large.png"))
