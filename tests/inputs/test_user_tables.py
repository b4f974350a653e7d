"""Text and tables, however they were saved."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cgst_schemas.errors import CgstWarning, InputError
from cgst_schemas.tables import Calendar, read_table
from cgst_schemas.text import decode, read_text

DAYS = Calendar(dt.datetime(2024, 1, 1), "d")


@pytest.fixture
def table(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, end):
    assert decode(f"µg/l in Süd{end}€{end}".encode(encoding), "f") == "µg/l in Süd\n€\n"


def test_mixed_and_foreign_code_pages():
    assert decode("Süd ".encode() + "µg".encode("cp1252"), "f") == "Süd µg"
    with pytest.warns(CgstWarning, match="save it as UTF-8"):
        decode("Скважина".encode("cp1251"), "f")


def test_what_is_not_a_text_file_is_named(tmp_path):
    (tmp_path / "rain.csv").write_bytes(bytes(range(256)))
    for name, most, message in [
        ("rain.csv", 999, "not a text file"),
        ("rain.csv", 100, "limit of 100"),
        ("rian.csv", 999, "did you mean 'rain.csv'"),
        (".", 999, "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, most)


@pytest.mark.parametrize("numeric", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "t,c\n0.5,1234.5\n2,-3\n",
        "T ; C\n0,5 ; 1234,5\n2 ; -3",
        "sep=;\nt;c\n0,5;1.234,5\n2;\u22123\n",
        "t\tc\n0,5\t1\u00a0234,5\n2\t-3\n\t\n",
        't,c\n"0,5","1234,5"\n2,-3\n',
        't,c\n0.5,"1,234.5"\n2,-3\n',
        "Site A, spring 2024\n\nt (d),c [mg/l]\n\n0.5,1234.5\n\n2,-3\n",
        "Exported,2024-05-01\nt,c\nd,mg/l\n0.5,1234.5\n2,-3\n",
        "# t c\n  5.0D-01   1.2345E+03\n# a note, with a comma\n  2 -3\n",
        ",t,c,\n0,0.5,1234.5,\n1,2,-3,\n",
        "t,c\n0.5,1234.5\nt,c\n2,-3\n",
    ],
)
def test_dialects_give_the_same_numbers(table, text, numeric):
    read = table(text, numeric=numeric)
    assert [read.numbers(read.require(name)).tolist() for name in "tc"] == [[0.5, 2], [1234.5, -3]]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_every_digit_is_kept(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "digits.csv"
    for mark, numeric in ((".", False), (".", True), (",", False)):
        path.write_text("n;v\n" + "".join(f"1;{v!r}\n".replace(".", mark) for v in values))
        assert read_table(path, numeric=numeric).numbers("v").tolist() == values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1;1,234\n", 1.234),
        ('a,b\n0.5,"1,234"\n', 1234),
        ("a;b\n1.000,5;1.234\n", 1234),
        ("a;b\n1;1.234\n", 1.234),
        ('a,b\n1,"1,234"\n', None),
        ("a;b\n0,5;1.234\n", None),
    ],
)
def test_a_mark_before_three_digits_is_never_guessed(table, text, expected):
    if expected is None:
        with pytest.raises(InputError, match=r"line 2: b .*decimals or thousands"):
            table(text).numbers("b")
    else:
        assert table(text).numbers("b").item() == expected


def test_names_stay_text(table):
    assert table("n,v\n007,1\nNA,2\n#1,3\n=A1,4\n").texts("n") == ["007", "NA", "#1", "=A1"]


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01", "2024-02-13T12:00"),
        ("01.02.2024", "13.02.24 12:00"),
        ("1/2/2024", "13/2/2024 12:00"),
        ("2/1/2024", "2/13/2024 12:00 PM"),
        ("1-Feb-2024", "13 February 2024 12:00"),
        ("2024-01-31 24:00", "2024/02/13 12:00:00"),
        ("2024-02-01T00:00+01:00", "2024-02-13T13:00+02:00"),
        ("45323", "45335.5"),
    ],
)
def test_spellings_of_dates(table, dates):
    read = table("date,v\n" + "".join(f"{date},1\n" for date in dates))
    assert read.times("date", DAYS).tolist() == [31, 43.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\nt,v\n\n1,2\n2,x\n", "line 5: v is 'x'"),
        ("t,v\n1,2\n2,10³\n", "line 3: v is"),
        ("t,v\n1,2\n2,\n", "line 3: v is empty"),
        ("t,v\n1,2\n2,0,5\n3,1\n", "line 3 has more cells"),
        ("t,v\n1,2,5\n2,0,5\n", "line 2 has more cells"),
        ("t,v\n" + "1,2\n" * 300 + "2,0,5\n", "line 302 has 3 cells"),
        ('t,v\n1,"2\n2,3\n', "line 2 opens a quote"),
        ("t,v\n01/02/2024,1\n", "day or the month"),
        ("t,v\n2024-02-30,1\n", "line 2: t is '2024-02-30'"),
        ("t,v,v\n1,2,3\n", "2 columns for v"),
        ("PK\x03\x04 cut short", "not a whole xlsx"),
        (" \n", "is empty"),
    ],
)
def test_a_fault_names_its_line(table, text, message):
    with pytest.raises(InputError, match=message):
        read = table(text, expected=["t", "v"])
        read.times("t", DAYS), read.numbers(read.require("v"))


def test_a_mistyped_first_row_is_not_taken_for_a_title(table):
    read = table("O,1\n2,3\n4,5\n")
    assert (read.has_header, len(read)) == (False, 3)
    np.testing.assert_array_equal(read.numbers("2"), [1, 3, 5])
