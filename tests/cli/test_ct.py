"""`fairpd ct` on phantoms whose line integrals have a closed form."""

import json
from pathlib import Path

import ellipses
import h5py
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import fairpd_cli
from fairpd_cli import FairpdWarning
from fairpd_cli.parallel.tiles import slabs

SIZE, CENTRE, PHOTONS = 64, 33.3, 3e4
BODY = ellipses.scattered(26)
TRUTH = ellipses.picture(BODY, SIZE)
DEGREES = ellipses.half_turn(30)
CLEAN = ellipses.sinogram(BODY, DEGREES, SIZE, CENTRE)


def scan_file(path="scan.h5", rows=1, pixel=None):
    """Data Exchange, with an uneven beam and a dark level."""
    beam = 1 + 0.2 * np.sin(np.arange(SIZE) / 9)
    with h5py.File(path, "w") as file:
        file["exchange/data"] = ellipses.counts(np.repeat(CLEAN[:, None], rows, 1), PHOTONS * beam) + 100
        file["exchange/data_white"] = np.broadcast_to(PHOTONS * beam + 100, (2, rows, SIZE))
        file["exchange/data_dark"] = np.full((2, rows, SIZE), 100)
        file["exchange/theta"] = DEGREES
        if pixel:
            file[key := "measurement/instrument/detector/actual_pixel_size_x"] = pixel
            file[key].attrs["units"] = "mm"


def test_a_raw_file_needs_no_options_and_beats_its_preview(fairpd):
    scan_file()
    summary = fairpd.summary("ct scan.h5 -o tv.tif --strict --report page.html")
    fairpd("ct scan.h5 -o fbp.tif --prior fbp --strict")
    tv, fbp = tifffile.imread("tv.tif"), tifffile.imread("fbp.tif")
    assert summary["centre"] == pytest.approx(CENTRE, abs=0.15) and summary["converged"]
    assert tv.dtype == np.float32 and tv.min() >= 0
    assert ellipses.error(tv, TRUTH) < min(0.07, 0.8 * ellipses.error(fbp, TRUTH))
    assert fbp[24:40, 24:40].mean() == pytest.approx(TRUTH[24:40, 24:40].mean(), rel=0.02)


def test_a_pixel_size_gives_attenuation_per_length_and_a_record_repeats_the_run(fairpd):
    scan_file(rows=2, pixel=0.05)
    Path("c.yaml").write_text("problem: ct\ninput: scan.h5\n")
    fairpd("run c.yaml -o first")
    fairpd("run first/config.yaml -o again")
    first = fairpd_cli.io.read_image("first/restored.tif")
    assert ellipses.error(first.data, TRUTH / 0.05) < 0.07
    assert fairpd_cli.io.voxel_micrometres(first) == pytest.approx((50, 50, 50))
    np.testing.assert_array_equal(tifffile.imread("again/restored.tif"), first.data)


@pytest.mark.parametrize(
    ("values", "sinogram", "scale"),
    [
        ("counts", np.rint(5e4 * np.exp(-CLEAN)).astype(np.uint16), 1),
        ("transmission", np.exp(-CLEAN), 1),
        ("attenuation", CLEAN, 1),
        ("attenuation", (700 + 1e3 * CLEAN).T, 1e3),
    ],
)
def test_the_kind_of_values_and_the_level_of_air_are_found(values, sinogram, scale):
    result = fairpd_cli.ct(sinogram, angles=DEGREES, prior="fbp")
    expected = fairpd_cli.ct(CLEAN, angles=(0, 180), values="attenuation", centre=CENTRE, prior="fbp").x
    assert result.summary["values"] == values and ellipses.error(result.x / scale, expected) < 0.03


def test_a_folder_of_frames_is_one_scan_and_a_folder_of_scans_is_many(fairpd):
    Path("frames").mkdir()
    Path("scans").mkdir()
    for view, row in enumerate(CLEAN):
        tifffile.imwrite(f"frames/white_oak_{view}.tif", np.tile(900 * np.exp(-row) + 50, (2, 1)))
    tifffile.imwrite("frames/white_oak_flat.tif", np.full((2, SIZE), 950.0))
    tifffile.imwrite("frames/dark_0.tif", np.full((2, SIZE), 50.0))
    scan_file("scans/a.h5")
    fairpd("ct frames --angles 0,180 --prior fbp -o one.tif")
    fairpd("ct scans --prior fbp -o many --jobs 1")
    assert ellipses.error(tifffile.imread("one.tif"), tifffile.imread("many/a.tif")) < 0.08


def test_rings_and_dead_pixels_go_and_a_tube_about_the_axis_stays():
    degrees, random = ellipses.half_turn(90), np.random.default_rng(0)
    body = [*ellipses.scattered(20), (0.04, 27, 27, 0, 0, 0), (-0.04, 24, 24, 0, 0, 0)]
    gains = np.exp(0.06 * random.normal(size=SIZE) * (random.uniform(size=SIZE) < 0.2))
    gains[22] = 0
    counts = ellipses.counts(ellipses.sinogram(body, degrees, SIZE, CENTRE), PHOTONS * gains)
    kept, removed = (
        ellipses.error(fairpd_cli.ct(counts, angles=degrees, rings=rings, weight=0.05).x, ellipses.picture(body, SIZE))
        for rings in ("keep", "auto")
    )
    assert removed < min(0.13, 0.7 * kept)


def test_zingers_leave_no_streaks():
    counts = ellipses.counts(ellipses.sinogram(BODY, ellipses.half_turn(60), SIZE, CENTRE), PHOTONS)
    hit = counts.copy()
    hit[[7, 30, 51], [4, 26, 40]] *= 3
    clean, mended = (fairpd_cli.ct(one, angles=(0, 180), prior="fbp") for one in (counts, hit))
    assert "missing" not in clean.summary and ellipses.error(mended.x, clean.x) < 0.01


def test_rays_that_few_photons_reached_count_for_less():
    degrees, body = ellipses.half_turn(60), [(5 * value, *rest) for value, *rest in BODY]
    counts = ellipses.counts(ellipses.sinogram(body, degrees, SIZE, CENTRE), 3e3)
    result = fairpd_cli.ct(counts, angles=degrees, flat=np.full(SIZE, 3e3))
    noise = result.summary["ray_noise"]
    assert noise["photons"] == pytest.approx(1 / 3e3, rel=0.4) and noise["floor"] < 30 * noise["photons"]
    assert ellipses.error(result.x, 5 * TRUTH) < 0.13


@pytest.mark.parametrize("prior", ["tv", "fbp"])
@pytest.mark.parametrize("radius", [42, 90])
def test_an_object_wider_than_the_detector_has_no_halo(radius, prior):
    degrees, body = ellipses.half_turn(60), [(1 / radius, radius, radius, 2, 1, 0), (0.01, 5, 8, 6, -4, 1)]
    x = fairpd_cli.ct(ellipses.sinogram(body, degrees, SIZE), angles=degrees, centre=31.5, prior=prior).x
    apart = np.hypot(*np.indices(x.shape) - 31.5)
    assert x[(apart > 27) & (apart < 31)].mean() == pytest.approx(1 / radius, rel=0.08)
    assert x[(apart > 16) & (apart < 20)].mean() == pytest.approx(1 / radius, rel=0.08)


@pytest.mark.parametrize("prior", ["tv", "fbp"])
def test_a_full_turn_about_an_offset_axis_shows_twice_the_width(prior):
    degrees, body = np.arange(0, 360, 2), ellipses.scattered(50)
    result = fairpd_cli.ct(ellipses.sinogram(body, degrees, SIZE, 54.2), angles=degrees, size=104, prior=prior)
    assert ellipses.error(result.x, ellipses.picture(body, 104)) < 0.08


def test_a_tilted_axis_is_set_upright():
    rows = np.arange(40) - 19.5
    stack = np.stack([ellipses.sinogram(BODY, DEGREES, SIZE, 32 + 0.08 * row) for row in rows], axis=1)
    result = fairpd_cli.ct(stack, angles=DEGREES, prior="fbp")
    assert result.summary["tilt"] == pytest.approx(0.08, abs=0.005)
    smooth = ndimage.gaussian_filter(result.x, 1, axes=(1, 2))
    assert ellipses.error(smooth[[3, -4]], smooth[20]) < 0.04


def test_a_sinogram_with_a_view_in_each_column_is_turned():
    with pytest.warns(FairpdWarning, match="view in each column"):
        turned = fairpd_cli.ct(CLEAN.T, angles=(0, 180), prior="fbp").x
    np.testing.assert_array_equal(turned, fairpd_cli.ct(CLEAN, angles=(0, 180), prior="fbp").x)


@pytest.mark.parametrize(
    ("true", "stated", "words"), [(360, 180, "after 360°"), (180, 360, "after 180°"), (120, 120, "lacks")]
)
def test_a_doubtful_range_of_angles_gets_a_warning(true, stated, words):
    sinogram = ellipses.sinogram(BODY, np.arange(90) * true / 90, SIZE, CENTRE)
    with pytest.warns(FairpdWarning, match=words):
        fairpd_cli.ct(sinogram, angles=(0, stated), prior="fbp")


def test_angles_that_nobody_lists_are_guessed_aloud():
    with pytest.warns(FairpdWarning, match="from 0° to 360°"):
        x = fairpd_cli.ct(ellipses.sinogram(BODY, np.linspace(0, 360, 121), SIZE, CENTRE), prior="fbp").x
    assert ellipses.error(x, TRUTH) < 0.12


@pytest.mark.parametrize("options", [{"prior": "tgv"}, {"method": "pdfp"}, {"method": "fpdfp", "inner": "accelerated"}])
def test_other_priors_and_methods_come_with_it(options):
    small = ellipses.counts(ellipses.sinogram(ellipses.scattered(13), DEGREES[::2], 32), PHOTONS)
    default, other = (fairpd_cli.ct(small, angles=(0, 180), weight=0.05, **more) for more in ({}, options))
    assert other.summary["converged"] and ellipses.error(other.x, default.x) < (0.08 if "prior" in options else 0.02)


def test_degrade_makes_a_scan_that_ct_reads(fairpd):
    np.save("truth.npy", np.stack([TRUTH, TRUTH]))
    fairpd("degrade truth.npy --problem ct --projections 24 --photons 1e5 -o scan.tif")
    assert tifffile.imread("scan.tif").shape == (24, 2, SIZE)
    assert fairpd.summary("ct scan.tif --angles 0,180 --reference truth.npy -o x.tif")["snr"] > 24


def test_slabs_match_the_whole_and_carry_on_after_a_failure(fairpd, monkeypatch):
    scan_file(rows=12)
    line, solve, done = "ct scan.h5 --rings keep --jobs 1", slabs._reconstruct, []

    def failing(*arguments):
        done.append(arguments[-1])
        if done == [0, 6]:
            raise fairpd_cli.FairpdError("The disk is full.")
        return solve(*arguments)

    monkeypatch.setattr(slabs, "_reconstruct", failing)
    whole = fairpd.summary(f"{line} -o whole.tif")
    fairpd(f"{line} --tile 6 -o slabs.tif", status=1)
    assert not Path("slabs.tif").exists()
    summary = json.loads(fairpd(f"{line} --tile 6 -o slabs.tif --json --strict").stdout)
    assert done == [0, 6, 6] and summary["tiles"]["count"] == 2 and summary["weight"] == whole["weight"]
    for part, one in zip(tifffile.imread("slabs.tif"), tifffile.imread("whole.tif"), strict=True):
        assert ellipses.error(part, one) < 0.01


def test_independent_slices_do_not_leak_into_each_other():
    stack = np.stack([CLEAN, 0 * CLEAN], axis=1)
    alone, coupled = (
        fairpd_cli.ct(stack, angles=DEGREES, weight=1, rings="keep", slices=slices).x
        for slices in ("independent", "coupled")
    )
    assert not alone[1].any() and coupled[1].any()


def test_bad_input_is_refused(fairpd):
    np.save("a.npy", CLEAN)
    np.save("blank.npy", np.ones((9, 9)))
    np.save("part.npy", CLEAN[:15])
    np.save("fan.npy", ellipses.sinogram(BODY, np.arange(0, 360, 4), SIZE, fan=0.2))
    Path("angles.txt").write_text("0\n45\n90\n")
    for line, cause in {
        "a.npy --angles angles.txt": "30 views, but angles.txt lists 3 angles",
        "a.npy --angles 180": "START,END",
        "a.npy --angles 0,3.14159": "radians",
        "a.npy --angles 0,180 --centre 70": "from 0 to 63",
        "a.npy --angles 0,180 --flat blank.npy": "flat field is 1 × 9",
        "a.npy --angles 0,180 --noise-model poisson": "its own noise",
        "blank.npy --angles 0,180": "one value",
        "part.npy": "lists no angles",
        "fan.npy --angles 0,360": "cone-beam",
    }.items():
        fairpd.refuses(f"ct {line} -o x.tif", cause)


@pytest.mark.parametrize(("name", "centre"), [("tooth.h5", 295.5), ("neutron_sinogram.tif", 245)])
def test_the_axis_of_a_real_scan(fairpd, shared_data, name, centre):
    summary = fairpd.summary(f"ct {shared_data}/real/raw/ct/{name} --prior fbp -o x.tif")
    assert summary["centre"] == pytest.approx(centre, abs=0.5)
