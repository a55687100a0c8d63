"""PSFs from a microscope's optics, and from beads."""

import numpy as np
import pytest
import tifffile
from scipy import integrate, ndimage, special

import fairpd_cli
from fairpd_cli import io
from fairpd_cli.imaging.psf import beads
from fairpd_cli.imaging.psf.optics import Microscope, intensity, microscope_psf

OPTICS = "na=1.4,wavelength=520,immersion=1.515"


def bell(shape, sigma, centre=None):
    places = zip(np.indices(shape), centre or [n // 2 for n in shape], np.broadcast_to(sigma, len(shape)), strict=True)
    values = np.exp(-0.5 * sum(((index - middle) / width) ** 2 for index, middle, width in places))
    return values / values.sum()


def spots(shape):
    return 20 + 900.0 * ndimage.maximum_filter(np.random.default_rng(0).random(shape) > 0.995, 3)


def write_stack(name, array, axes="ZYX", pixel=0.1):
    metadata = {"axes": axes, "spacing": 0.3, "unit": "um"}
    tifffile.imwrite(name, array, imagej=True, resolution=(1 / pixel, 1 / pixel), metadata=metadata)


def test_the_focal_plane_is_airys_pattern():
    radii = np.linspace(1e-6, 1.5, 50)
    v = 2 * np.pi / 0.5 * 1.2 * radii
    found = intensity(Microscope(1.2, 0.5, 1.33, 1.33), 0.5, radii, np.zeros(1))[:, 0]
    np.testing.assert_allclose(found / found[0], (2 * special.j1(v) / v) ** 2, atol=1e-6)


@pytest.mark.parametrize("confocal", [False, True])
def test_it_agrees_with_the_psf_package(confocal):
    """That one is vectorial, so they are compared at an aperture where the two theories agree."""
    peer = pytest.importorskip("psf")
    kind = peer.ISOTROPIC | (peer.CONFOCAL if confocal else peer.EMISSION)
    optics = {"ex_wavelen": 488, "em_wavelen": 520, "num_aperture": 0.5, "refr_index": 1.333, "underfilling": 1e-3}
    theirs = peer.PSF(kind, shape=(33, 65), dims=(8, 3.2), pinhole_radius=0.61 * 0.52 / 0.5, **optics).data
    microscope = Microscope(0.5, 0.52, 1.333, 1.333, excitation=0.488 if confocal else None)
    ours = microscope_psf(microscope, (0.25, 0.05, 0.05), (41, 61, 61))
    ours = ours[len(ours) // 2 :, ours.shape[1] // 2, ours.shape[2] // 2 :] / ours.max()
    np.testing.assert_allclose(ours, theirs[: len(ours), : ours.shape[1]], atol=0.04)


def test_a_mismatched_sample_agrees_with_quadrature_of_gibson_and_lannis_integral():
    def amplitude(rho, r, z):
        path = 4 * np.sqrt(1.33**2 - (1.3 * rho) ** 2) - z * np.sqrt(1.515**2 - (1.3 * rho) ** 2)
        return special.j0(2 * np.pi / 0.52 * 1.3 * rho * r) * np.exp(2j * np.pi / 0.52 * path) * rho

    radii, heights = np.array([0, 0.2, 0.7]), np.array([4.0, 5.0, 6.0])
    truth = [[abs(integrate.quad(amplitude, 0, 1, (r, z), complex_func=True)[0]) ** 2 for z in heights] for r in radii]
    microscope = Microscope(1.3, 0.52, 1.515, 1.33, depth=4)
    np.testing.assert_allclose(intensity(microscope, 0.52, radii, heights) / 4, truth, rtol=1e-4)
    psf = microscope_psf(microscope, (0.2, 0.08, 0.08), (21, 31, 31))
    assert psf.argmax() == psf.size // 2 and not np.allclose(psf, psf[::-1], atol=0.05 * psf.max())


def test_each_channels_optics_come_from_the_file(fairpd):
    channels = {"EmissionWavelength": [450, 680], "EmissionWavelengthUnit": ["nm", "nm"]}
    sizes = {"PhysicalSizeX": 0.08, "PhysicalSizeY": 0.08, "PhysicalSizeZ": 0.25}
    stack = np.uint16(spots((2, 5, 24, 24)))
    tifffile.imwrite("in.ome.tif", stack, metadata={"axes": "CZYX", "Channel": channels, **sizes})
    fairpd.refuses("deblur in.ome.tif --psf widefield:immersion=1.515 -o out.tif", "na (", "channel 1")
    fairpd("deblur in.ome.tif --psf widefield:na=1.4,immersion=1.515 -o out.ome.tif --psf-out psf.npy --max-iter 3")
    for found, wavelength in zip(np.load("psf.npy"), (0.45, 0.68), strict=True):
        expected = microscope_psf(Microscope(1.4, wavelength, 1.515, 1.515), (0.25, 0.08, 0.08), (5, 24, 24))
        assert found.max() == pytest.approx(expected.max())


def write_ome(**channel):
    sizes = {"PhysicalSizeX": 0.06, "PhysicalSizeY": 0.06}
    tifffile.imwrite("in.ome.tif", np.uint16(spots((40, 40))), metadata={"axes": "YX", "Channel": channel, **sizes})


def test_a_two_photon_file_gets_the_square_of_its_lasers_airy_pattern(fairpd):
    write_ome(ExcitationWavelength=920, AcquisitionMode="MultiPhotonMicroscopy")
    line = "deblur in.ome.tif -o out.tif --overwrite --max-iter 1 --psf-out psf.npy --psf"
    assert "by 2 photons, no pinhole" in fairpd(f"{line} confocal:na=0.8,immersion=1.33").stderr
    psf = np.load("psf.npy")
    v = 2 * np.pi * 0.8 / 0.92 * 0.06 * np.hypot(*(np.indices(psf.shape) - len(psf) // 2)) + 1e-9
    np.testing.assert_allclose(psf / psf.max(), (2 * special.j1(v) / v) ** 4, atol=0.02)
    assert "multiphoton" in fairpd(f"{line} widefield:na=0.8,immersion=1.33,wavelength=520").stderr


def test_a_pinhole_in_micrometres_is_not_dropped_in_silence(fairpd):
    write_ome(PinholeSize=200)
    line = f"deblur in.ome.tif -o out.tif --overwrite --max-iter 1 --psf confocal:{OPTICS}"
    assert "200 µm" in fairpd(line).stderr
    assert "200 µm" not in fairpd(f"{line},pinhole=2").stderr


def test_leicas_pinhole_is_stated_at_580_nm(shared_data):
    optics = io.read_image(f"{shared_data}/formats/more/wavelength_sweep.lif:x_y_z_t_lambdaEmi").optics
    assert [one.pinhole_airy * one.emission / 580 for one in optics] == pytest.approx([0.9076] * len(optics), rel=1e-3)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (f"widefield:{OPTICS}", ["pixel (", "step ("]),
        ("confocal", ["na (", "wavelength (", "immersion ("]),
        ("widefield:na=1.4,wavelength=0.52", ["wavelength", "nm"]),
        (f"confocal:{OPTICS},photons=2,pixel=0.1,step=0.3", ["multiphoton", "excitation"]),
        ("widefield:pinhole=1", ["pinhole", "not a key"]),
        ("widefield:na=1.4,wavelength=520,immersion=1,pixel=0.1,step=0.3", ["na=1.4", "immersion"]),
    ],
)
def test_a_missing_or_impossible_number_is_named(fairpd, psf, words):
    np.save("in.npy", spots((6, 16, 16)))
    fairpd.refuses(f"deblur in.npy --psf {psf} -o out.npy", *words)


@pytest.mark.parametrize(("centre", "offset", "zoom"), [((11.3, 19.6), 0, 1), (None, 100, 1), ((28, 35), 100, 0.5)])
def test_a_raw_bead_becomes_the_kernel_that_made_it(centre, offset, zoom):
    side = int(31 / zoom) | 1
    raw = np.random.default_rng(0).poisson(bell((side, side), 1.5 / zoom, centre) * 2e5 + offset)[None] * 1.0
    psf, done = beads.prepared(raw, (1, zoom, zoom), (1, 96, 96))
    assert done and np.abs(psf[0] / psf.sum() - bell(psf.shape[1:], 1.5)).sum() < 0.08


def test_a_clean_kernel_is_untouched():
    spike_and_trail = bell((21, 21), 0.7, (10, 6))
    spike_and_trail[10, 7:19] += 0.05
    cone = microscope_psf(Microscope(1.4, 0.52, 1.515, 1.33, 3), (0.3, 0.1, 0.1), (15, 31, 31))
    flat = bell((15, 15), 1.5), bell((11, 11), 4), bell((16, 16), 2, (7.5, 7.5)), np.ones((9, 9)), np.eye(11)
    for kernel in (cone, *(one[None] for one in (*flat, spike_and_trail, np.random.default_rng(0).random((11, 11))))):
        psf, done = beads.prepared(kernel, (1, 1, 1), (40, 96, 96))
        assert psf is kernel and not done


def test_a_bead_stack_may_be_deeper_and_finer_than_the_image_and_have_its_channels(fairpd):
    truth, sigmas = np.stack([spots((8, 32, 32))] * 2, axis=1), (0.9, 1.4)
    seen = np.stack([ndimage.gaussian_filter(truth[:, c], sigma) for c, sigma in enumerate(sigmas)], axis=1)
    write_stack("in.tif", np.random.default_rng(0).poisson(seen).astype(np.uint16), "ZCYX")
    fine = [bell((21, 31, 31), (sigma, 2 * sigma, 2 * sigma)) for sigma in sigmas]
    write_stack("beads.tif", np.float32(np.stack(fine, axis=1)), "ZCYX", pixel=0.05)
    fairpd("deblur in.tif --psf beads.tif -o out.tif --psf-out used.npy --max-iter 100")
    for used, sigma in zip(np.load("used.npy"), sigmas, strict=True):
        assert np.abs(used - bell(used.shape, sigma)).sum() < 0.08
    assert np.std(tifffile.imread("out.tif") - truth) < 0.8 * np.std(seen - truth)


def test_colours_may_each_have_a_psf():
    truth, sigmas = np.repeat(spots((32, 32))[..., None], 3, axis=2), (0.6, 1.0, 1.4)
    psfs = np.stack([bell((9, 9), sigma) for sigma in sigmas], axis=2)
    seen = np.stack([ndimage.convolve(truth[..., c], psfs[..., c]) for c in range(3)], axis=2)
    together = fairpd_cli.deblur(seen, psfs, weight=0.1).x
    np.testing.assert_allclose(together[..., 2], fairpd_cli.deblur(seen[..., 2], psfs[..., 2], weight=0.1).x, atol=1e-3)


def test_counts_come_back_non_negative():
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(spots((48, 48)) - 20, 1.5))
    assert fairpd_cli.deblur(np.float32(counts), "gaussian:1.5", noise_model="gaussian", sigma=6).x.min() == 0


def test_an_overflow_is_counted_and_floats_hold_it(fairpd):
    truth = np.full((40, 40), 100.0)
    truth[12, 12] = truth[28, 25] = 5e5
    tifffile.imwrite("in.tif", np.random.default_rng(0).poisson(ndimage.gaussian_filter(truth, 1.5)).astype(np.uint16))
    with pytest.warns(UserWarning, match=r"\d+ pixels .* 65535.*float32"):
        fairpd_cli.deblur(tifffile.imread("in.tif"), "gaussian:1.5", max_iter=300)
    fairpd("deblur in.tif --psf gaussian:1.5 -o out.tif --dtype float32 --max-iter 300")
    assert tifffile.imread("out.tif").max() > 1.5
