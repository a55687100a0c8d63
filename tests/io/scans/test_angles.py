import numpy as np
import pytest

from fairpd_cli.errors import InputError
from fairpd_cli.io.scans import angles

DEGREES = np.arange(12) * 15.25 - 30


def lines(form="{:g}", values=DEGREES, end="\n"):
    return "".join(form.format(value, index=index) + end for index, value in enumerate(values))


SPELLINGS = {
    "plain": lines(),
    "Windows": "\ufeff" + lines(end="\r\n") + "\r\n",
    "one row": lines(end=", ")[:-2],
    "spaces": lines(end=" "),
    "decimal commas": lines().replace(".", ","),
    "decimal commas in a row": lines(end=";").replace(".", ",")[:-1],
    "exponents": lines("{:.8e}"),
    "a heading and a comment": "# sample 7\nangle (deg)\n" + lines(),
    "degree signs": lines("{:g}°"),
    "a unit on each": lines("{:g} deg"),
    "typographic minus": lines().replace("-", "−"),
    "a list": str(DEGREES.tolist()),
    "NumPy's print": repr(DEGREES),
    "MATLAB": f"theta = [{lines(end=' ')}];",
    "numbered": lines("{index}\t{0:g}"),
    "quoted": '"view","angle"\n' + lines('"{index}","{0:g}"'),
    "a named column": "time;theta;current\n" + lines("{index},5;{0:g};300").replace(".", ","),
    "stated radians": "radians\n" + lines("{:.17g}", np.radians(DEGREES)),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_list_reads_the_same_however_it_was_typed(tmp_path, text, encoding):
    (path := tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(angles.read_angles(str(path)), DEGREES)


@pytest.mark.parametrize("heading", ["", "view,angle\n"])
def test_numbered_whole_degrees_are_not_decimal_commas(tmp_path, heading):
    (path := tmp_path / "angles.csv").write_text(heading + lines("{index},{0}", range(0, 180, 15)))
    assert angles.read_angles(str(path)).tolist() == list(range(0, 180, 15))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(values=np.radians(DEGREES)), "radians"),
        (lines("{0:g} {0:g} 7"), "3 columns"),
        ("0\nnan\n90\n", "angle 2 is not a number"),
        ("5\n5\n", "did not turn"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, text, cause):
    (path := tmp_path / "angles.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        angles.read_angles(str(path))


def test_a_scans_own_unit_comes_from_its_name_or_its_span_and_not_its_size():
    radians = np.linspace(292, 295, 9)
    for words in ("anglesRad", "rad", ""):
        np.testing.assert_allclose(angles.in_degrees(radians, words), np.degrees(radians))
    np.testing.assert_allclose(angles.in_degrees(radians, "degrees"), radians)
    np.testing.assert_allclose(angles.in_degrees(DEGREES, "radiograph_angles"), DEGREES)
