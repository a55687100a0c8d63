"""Boxes of files against what each format's own library stores, and Zarr as an ordinary format."""

import itertools
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from parallel.helpers import camera
from spectral.io import envi

from fairpd_cli import io
from fairpd_cli.io import windows

VOLUME = np.random.default_rng(0).integers(0, 4000, (5, 70, 150)).astype(np.uint16)
COLOUR = np.random.default_rng(1).integers(0, 255, (70, 90, 4)).astype(np.uint8)
GREY = {"photometric": "minisblack"}


def scaled_nifti(name):
    volume = nibabel.Nifti1Image(VOLUME.astype(np.int16), np.diag([1, 2, 3, 1.0]))
    volume.header.set_slope_inter(2, -1024)
    volume.to_filename(name)


def page_by_page(name):
    for page in VOLUME:
        tifffile.imwrite(name, page, append=True)


def ome_zarr(name, version=2):
    axes = [{"name": "c", "type": "channel"}] + [{"name": n, "type": "space", "unit": "micrometer"} for n in "zyx"]
    place = {"type": "translation", "translation": [0, 10, 20, 30]}
    datasets = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, n / 2, n / 2]}, place]}
        for n in (1, 2)
    ]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}], "omero": {"channels": [{"label": "DAPI"}, {}]}}
    group = zarr.create_group(name, zarr_format=version, attributes={"ome": ome} if version == 3 else ome)
    for n in (1, 2):
        group.create_array(f"s{n}", data=np.stack([VOLUME, VOLUME[::-1]])[..., ::n, ::n], chunks=(1, 3, 32, 50))


SAVERS = {
    "c.npy": (lambda name: np.save(name, VOLUME), VOLUME),
    "fortran.npy": (lambda name: np.save(name, np.asfortranarray(VOLUME.astype(">f4"))), VOLUME),
    "scaled.nii": (scaled_nifti, VOLUME * 2.0 - 1024),
    "plain.tif": (lambda name: tifffile.imwrite(name, VOLUME, byteorder=">"), VOLUME),
    "appended.tif": (page_by_page, VOLUME),
    "imagej.tif": (lambda name: tifffile.imwrite(name, VOLUME, imagej=True, metadata={"axes": "TYX"}), VOLUME),
    "tiled.ome.tif": (lambda name: tifffile.imwrite(name, VOLUME, tile=(32, 48), compression="zlib"), VOLUME),
    "cubes.tif": (lambda name: tifffile.imwrite(name, VOLUME, tile=(2, 16, 32), volumetric=True), VOLUME),
    "strips.tif": (
        lambda name: tifffile.imwrite(name, VOLUME, rowsperstrip=9, compression="lzw", predictor=True),
        VOLUME,
    ),
    "rgba.tif": (lambda name: tifffile.imwrite(name, COLOUR, tile=(16, 16), photometric="rgb"), COLOUR[..., :3]),
    "planar.tif": (
        lambda name: tifffile.imwrite(name, VOLUME, planarconfig="separate", compression="zlib", **GREY),
        np.moveaxis(VOLUME, 0, -1),
    ),
    **{
        f"{order}.hdr": (lambda name, order=order: envi.save_image(name, VOLUME, interleave=order), VOLUME)
        for order in ("bsq", "bil", "bip")
    },
    "plain.zarr": (lambda name: zarr.create_array(name, data=VOLUME, chunks=(2, 30, 40)), VOLUME),
    "stack.ome.zarr": (ome_zarr, np.stack([VOLUME, VOLUME[::-1]])),
}


@pytest.mark.parametrize("name", SAVERS)
def test_boxes_are_read_from_every_layout(fairpd, name):
    save, expected = SAVERS[name]
    save(name)
    file, whole, random = windows.open_input(name), io.read_image(name), np.random.default_rng(0)
    assert (file.image.header, file.image.spacing) == (whole.header, whole.spacing)
    for _ in range(8):
        box = [slice(*sorted(random.choice(size + 1, 2, replace=False).tolist())) for size in expected.shape]
        box = tuple(slice(0, 3) if axis == "S" else part for part, axis in zip(box, whole.axes, strict=True))
        part = file.read(box)
        np.testing.assert_array_equal(part.data, expected[box])
        assert part.data.dtype == whole.data.dtype
        if name == "rgba.tif":
            np.testing.assert_array_equal(part.alpha, COLOUR[(*box[:2], 3)])


@pytest.mark.parametrize(
    ("name", "output"),
    [
        *((name, name) for name in SAVERS if name not in ("bil.hdr", "bip.hdr", "cubes.tif", "strips.tif")),
        *itertools.product(["scaled.nii", "stack.ome.zarr"], ["x.ome.tif", "x.ome.zarr", "x.npy"]),
        ("rgba.tif", "x.png"),
        ("rgba.tif", "x.ome.zarr"),
    ],
)
def test_a_tiled_output_has_the_values_and_metadata_of_a_whole_one(fairpd, name, output):
    SAVERS[name][0](name)
    fairpd(f"denoise {name} --weight 0 -o whole/{output}")
    assert fairpd.summary(f"denoise {name} --weight 0 -o tiled/{output} --tile 48")["tiles"]["count"] > 1
    whole, tiled = io.read_image(f"whole/{output}"), io.read_image(f"tiled/{output}")
    for field in ("data", "alpha", "affine", "axes", "spacing", "unit", "nodata"):
        np.testing.assert_array_equal(getattr(tiled, field), getattr(whole, field), field)
    assert sorted(path.name for path in Path("tiled").iterdir()) == sorted(
        path.name for path in Path("whole").iterdir()
    )
    if output.endswith(".tif"):
        with tifffile.TiffFile(f"tiled/{output}") as file:
            assert file.is_bigtiff
            assert file.pages[0].is_tiled


@pytest.mark.parametrize(("version", "flags"), [(2, ""), (3, "--tile 32")])
def test_ome_zarr_keeps_its_place_its_channels_and_a_pyramid(fairpd, version, flags):
    ome_zarr("in.zarr", version)
    fairpd(f"upscale in.zarr -o out.zarr --factor 1,2,2 --max-iter 2 --tol 0 --weight 1e-4 --prior tv {flags}")
    group = zarr.open_group("out.zarr", mode="r")
    ome = group.attrs["ome"] if version == 3 else group.attrs
    (scales,) = ome["multiscales"]
    assert (ome if version == 3 else scales)["version"] == {2: "0.4", 3: "0.5"}[version]
    assert [(axis["name"], axis.get("unit")) for axis in scales["axes"]][:2] == [("c", None), ("z", "micrometer")]
    assert ome["omero"]["channels"][0]["label"] == "DAPI"
    fine, coarse = ([step[step["type"]] for step in one["coordinateTransformations"]] for one in scales["datasets"])
    assert fine == [[1, 2, 0.25, 0.25], [0, 10, 19.875, 29.875]]
    assert coarse == [[1, 2, 0.5, 0.5], [0, 10, 20, 30]]
    means = group["0"][:].reshape(2, 5, 70, 2, 150, 2).mean(axis=(3, 5))
    np.testing.assert_allclose(group["1"][:], means, atol=1)


def test_a_store_replaces_only_a_store(fairpd):
    zarr.create_array("in.zarr", data=camera(40, 40), dimension_names=("y", "x"), attributes={"site": "A1"})
    for _ in range(2):
        fairpd("denoise in.zarr -o out.zarr")
    assert zarr.open_array("out.zarr").attrs["site"] == "A1"
    assert sorted(path.name for path in Path().iterdir()) == ["in.zarr", "out.zarr"]
    fairpd.refuses("denoise in.zarr -o in.zarr", "never overwritten")
    fairpd.refuses("denoise in.zarr -o in.zarr --tile 16", "never overwritten")
    Path("notes.zarr").mkdir()
    Path("notes.zarr/thesis.txt").write_text("keep me")
    fairpd.refuses("denoise in.zarr -o notes.zarr", "folder")
    fairpd.refuses("denoise notes.zarr -o x.tif", "not a whole Zarr store")


def test_a_group_is_searched_for_its_one_image(fairpd):
    group = zarr.create_group("in.zarr")
    group.create_array("x", data=np.arange(40.0))
    group.create_array("height", data=camera(40, 40))
    Path("job.yaml").write_text("problem: denoise\ninput: in.zarr\n")
    fairpd("run job.yaml -o out")
    assert zarr.open_array("out/restored.zarr").shape == (40, 40)
    group.create_array("slope", data=camera(40, 40))
    fairpd.refuses("denoise in.zarr -o x.tif", "in.zarr/height")
    fairpd("denoise in.zarr/slope -o x.tif")
    fairpd.refuses("denoise in.zarr/slope -o in.zarr", "never overwritten")
