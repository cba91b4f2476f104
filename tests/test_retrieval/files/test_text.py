"""Bytes become the text that was saved, and tables that describe themselves keep their meaning."""

import gzip
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.files.text import numbered_lines

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
IPAC = """\\SPEC_TYPE = Eclipse
|wavelength| depth| error|instrument|
|    double|double|double|      char|
|        um|   ppm|   ppm|          |
|      null|   -99|   -99|      null|
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "data.txt"


def lines_of(path):
    return [line for _, line in numbered_lines(path)]


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    word=st.text("aZ µ°Å±‰–²éä\xa0λ★⊕", max_size=6),
    rows=st.lists(st.floats(0, 1e4).map("{0:.5g},{0:.3f}".format), min_size=1, max_size=4),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    last=st.sampled_from(["", "\n", "\x1a"]),
    encoding=st.sampled_from(ENCODINGS),
)
def test_the_text_that_was_saved_is_read(path, word, rows, end, last, encoding):
    word = word.encode(encoding, "ignore").decode(encoding)
    lines = [f"wavelength ({word}),depth_ppm", *rows]
    path.write_bytes((end.join(lines) + last).encode(encoding))
    assert lines_of(path) == lines


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_only_accent_may_come_late(path, encoding, pack):
    lines = ["x" * 1023] * 255 + ["x" * 1023 + "é b"]  # the é straddles two blocks
    path.write_bytes(pack("\n".join(lines).encode(encoding)))
    assert lines_of(path) == lines


def test_a_workbook_is_not_text(path):
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("sheet1.xml", "p_bar,T_K\n1,100\n")
    with pytest.raises(InputError, match="not a text file"):
        lines_of(path)


def test_an_ipac_table_has_its_own_nulls_and_loses_no_digit(path):
    rows = [
        "        1.5    400     20  WFC3 G141",
        "        1.6    -99    -99       null",
        " 1.7 123456.5e-2 30 WFC3",
    ]
    path.write_text(IPAC + "\n".join(rows))
    with pytest.warns(RetrievalWarning, match=r"empty cells \(line 7\)"):
        table = retrieval.read_eclipse(path)
    assert table["depth"].value.tolist() == [400, 1234.565]
    assert table["instrument"].tolist() == ["WFC3 G141", "WFC3"]
