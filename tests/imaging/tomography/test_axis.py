import ellipses
import numpy as np
import pytest

from fairpd_cli.imaging.tomography import axis


def scan(degrees, radius=50, centre=70.3, **more):
    integrals = ellipses.sinogram(ellipses.scattered(radius, 3), degrees, 128, centre, **more)
    return -np.log(ellipses.counts(integrals, 1e5) / 1e5)[None]


@pytest.mark.parametrize(
    ("degrees", "radius", "centre"),
    [
        (ellipses.half_turn(120), 50, 70.3),
        (ellipses.half_turn(20), 50, 58.8),
        (np.linspace(0, 180, 61), 50, 63.5),
        (np.linspace(0, 360, 91), 50, 70.3),
        (np.arange(0, 360, 360 / 91), 50, 57.0),
        (np.arange(0, 140, 2), 50, 70.3),
        (np.arange(60) * 111.246 + 1000, 50, 70.3),
        (-ellipses.half_turn(60), 50, 70.3),
        (ellipses.half_turn(120), 110, 70.3),
        (np.arange(0, 360, 3), 105, 112.6),
    ],
    ids=["half", "few", "both ends", "whole", "interlaced", "wedge", "golden", "backwards", "wide", "offset"],
)
def test_the_centre_is_found_to_a_third_of_a_pixel(degrees, radius, centre):
    found = axis.find_centre(scan(degrees, radius, centre), np.radians(degrees), whole=radius < 60)
    assert found == pytest.approx(centre, abs=0.33)


@pytest.mark.parametrize("turn", [180, 360])
@pytest.mark.parametrize("endpoint", [False, True])
def test_the_turn_is_told_from_the_last_view(turn, endpoint):
    degrees = np.linspace(0, turn, 90, endpoint=endpoint)
    np.testing.assert_allclose(np.degrees(axis.guess_angles(scan(degrees))), degrees)


def test_a_part_of_a_turn_is_not_guessed():
    assert axis.guess_angles(scan(np.arange(0, 100))) is None


@pytest.mark.parametrize("fan", [0, 0.05, 0.25])
def test_a_fan_is_measured_from_opposite_views(fan):
    degrees = np.arange(0, 360, 2)
    assert axis.fan_angle(scan(degrees, fan=fan), np.radians(degrees), 70.3) == pytest.approx(fan, rel=0.15, abs=0.005)
