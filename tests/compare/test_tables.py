import csv
import io

import pytest

from fairpd_cli.report import tables


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", "＝1", "-a.png"])
def test_a_formula_stays_text_in_csv(text):
    written = tables.to_csv([{text: text}], [text])
    assert list(csv.reader(io.StringIO(written, newline=""))) == [[f"'{text}"]] * 2


def test_csv_keeps_numbers_and_awkward_text():
    row = {"a": -1.2345678901234e-7, "b": 'x,"y"\nz', "c": None, "d": float("nan"), "e": True, "f": "\udcff.png"}
    written = tables.to_csv([row], list(row)).encode().decode()
    assert list(csv.reader(io.StringIO(written)))[1] == [
        "-1.2345678901234e-07",
        row["b"],
        "",
        "",
        "true",
        "\\udcff.png",
    ]


def test_markup_stays_text_in_markdown():
    _, _, line = tables.to_markdown([{"a": "x|y\n<b>*z* _u_ v_w [l](m)"}], ["a"]).splitlines()
    assert line == r"| x\|y\\n\<b\>\*z\* \_u\_ v_w \[l\](m) |"


def test_commands_stay_text_in_latex():
    lines = tables.to_latex([{"a_b": r"[1]\input{x} 5% & $#~^", "snr": 1.234}], ["a_b", "snr"]).splitlines()
    assert lines[0] == r"\begin{tabular}{lr}"
    assert lines[2] == r"a\_b & snr \\"
    assert lines[4] == r"{[}1{]}\textbackslash{}input\{x\} 5\% \& \$\#\textasciitilde{}\textasciicircum{} & 1.23 \\"
