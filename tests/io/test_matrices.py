from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError

TABLE = [[1.5, -2, 1234.5], [0.25, 3e-5, 6]]


def table(text, encoding="utf-8"):
    Path("a.csv").write_bytes(text.encode(encoding))
    return "a.csv"


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,1234.5\n0.25,3e-5,6",
        "1.5, -2, 1234.5,\r\n0.25, 3E-05, 6,\r\n",
        "1,5;-2;1234,5\r0,25;3,0E-05;6\r",
        "1,5;−2;1.234,5\n0,25;0,00003;6",
        "1,5\t-2\t1\u00a0234,5\n0,25\t0,00003\t6",
        "1.5;-2;1'234.5\n0.25;3e-5;6",
        "1,5 -2 1234,5\n0,25 0,00003 6",
        "# made by hand\n  1.5  -2.0  1.2345D+03\n  .25  3d-5  +6\n",
        '"1,5","-2","1234,5"\n"0,25","0,00003","6"',
        '1.5,(2),"1,234.5"\n0.25,3e-5,6',
        "a,b,c\n-,kg,m\n１．５,2-,1234.5\n0.25,3e-5,6",
        "sep=|\n1.5|-2|1234.5\n0.25|3e-5|6",
        "x1,x2,x3\n1.5,-2,1234.5\n0.25,3e-5,6",
        "Matrix, 2024;;;\n;;;\n;a;b;c\n;1,5;-2;1234,5\n;;;\n;0,25;3e-5;6\n\n",
        "Run,7\nname,a,b,c\nfirst,1.5,-2,1234.5\nsecond,0.25,3e-5,6\nSource: own data",
        ",0,1,2\n0,1.5,-2,1234.5\n1,0.25,3e-5,6",
        '"","V1","V2","V3"\n"1",1.5,-2,1234.5\n"2",0.25,3e-5,6',
    ],
)
def test_tables_as_they_are_saved(text):
    assert io.read_matrix(table(text)).tolist() == TABLE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_in_any_encoding(encoding):
    name = table("Größe;b;c\r\n1,5;-2;1234,5\r\n0,25;3e-5;6\r\n", encoding)
    assert io.read_text(name).startswith("Größe;b;c\n1,5")
    assert io.read_matrix(name).tolist() == TABLE


@pytest.mark.parametrize("text", ["1.5\n2.25\n", "b\n1,5\n2,25", "1.5,2.25", "1,5;2,25", ",0\n0,1.5\n1,2.25"])
def test_vectors_are_rows_or_columns(text):
    assert io.read_vector(table(text)).tolist() == [1.5, 2.25]


def test_two_columns_of_integers_are_not_decimals():
    assert io.read_matrix(table("1,5\n2,25")).tolist() == [[1, 5], [2, 25]]
    assert io.read_matrix(table("0,1,2\n3,4,5.5")).shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "said", "expected"),
    [
        ("a,b,note\n1,2,checked\n3,4,", "column 3", [[1, 2], [3, 4]]),
        ("1,,2\n3,,4", "column 2", [[1, 2], [3, 4]]),
        ("about 1.5\n2\n3", "about 1.5", [[2], [3]]),
    ],
)
def test_what_is_left_out_is_reported(text, said, expected):
    with pytest.warns(FairpdWarning, match=said):
        assert io.read_matrix(table(text)).tolist() == expected


def test_the_numbered_header_of_pandas_is_reported():
    with pytest.warns(FairpdWarning, match="header"):
        assert io.read_matrix(table("0,1,2\n1.5,-2.0,1234.5\n0.25,3e-5,6.0")).tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1,2,3\n4,5\n6,7,8", "line 2 has 2 values"),
        ("1,2,3\n4,,6", "line 2, value 2, the cell is empty"),
        ("1,2x,3\n4,5,6", "line 1, value 2, '2x'"),
        ("O.5,2,3\n4,5,6", "line 1, value 1"),
        ("1.2.3\n4\n5", "line 1"),
        ("#N/A,2\n3,4", "line 1"),
        ("1,5;2\n3.5;4", "mixes decimal marks"),
        ("1,234\t5\n6\t7", "thousands"),
        ("a,b\n", "no numbers"),
        ("\0\1\2\3\0\0", "not a text file"),
    ],
)
def test_doubtful_tables_are_refused(text, said):
    with pytest.raises(InputError, match=said):
        io.read_matrix(table(text))


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".tsv", ".txt", ".mat", ".npz", ".mtx"])
def test_written_values_come_back_exactly(suffix, rng):
    matrix = rng.standard_normal((4, 3))
    io.check_matrix_output("a" + suffix)
    io.write_matrix("a" + suffix, matrix)
    assert_array_equal(io.read_matrix("a" + suffix), matrix)
    io.write_matrix("a" + suffix, matrix[:, 0])
    assert_array_equal(io.read_vector("a" + suffix), matrix[:, 0])


def test_sparse_matrices_stay_sparse():
    matrix = scipy.sparse.random_array((30, 20), density=0.1, format="csc", rng=0)
    scipy.sparse.save_npz("a.npz", matrix)
    scipy.io.mmwrite("a.mtx", matrix)
    scipy.io.savemat("a.mat", {"A": matrix, "b": np.arange(30.0), "weight": 0.1})
    for name in ("a.npz", "a.mtx", "a.mat", "a.mat:A"):
        assert io.read_matrix(name).format == "csr"
        assert_array_equal(io.read_matrix(name).toarray(), matrix.toarray())
    assert_array_equal(io.read_vector("a.mat"), np.arange(30))


def test_sparse_indices_out_of_range_are_refused():
    np.savez("a.npz", format="csr", shape=(1, 2), data=[1.0], indices=[900], indptr=[0, 1])
    with pytest.raises(InputError, match="damaged"):
        io.read_matrix("a.npz")


def test_a_psf_is_a_table_or_a_picture():
    kernel = np.uint8([[0, 9, 0], [3, 200, 1]])
    PIL.Image.fromarray(kernel).convert("RGB").save("k.png")
    np.savetxt("k.csv", kernel, delimiter=";")
    assert_array_equal(io.read_psf("k.png"), kernel)
    assert_array_equal(io.read_psf("k.csv"), kernel)
