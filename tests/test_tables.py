"""A table as people save it reads the same as a clean one."""

import datetime
import re

import polars as pl
import pytest
import xlsxwriter

from robrel_jax.errors import InputError, collecting_warnings
from robrel_jax.readers.table import TableOptions
from robrel_jax.readers.table_files import MAX_TEXT_BYTES, read_table

VALUES = [0.25, 1234.5, 3e-12]


def numbers(path, column="loss", **options):
    with collecting_warnings():
        table = read_table(path, TableOptions(**options), [column] if column else [])
        return table.numbers(table.value_column(column)).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "loss\n0.25\n1234.5\n3e-12",
        "0.25\n1234.5\n3e-12\n",
        "0,25\n1234,5\n3E-12\n",
        "Loss\r\n0,25\r\n1.234,5\r\n3,0E-12\r\n",
        " LOSS \r0.25\r1 234.5\r3e-12\r",
        'loss\n25%\n"1,234.5"\n3e-12\n',
        "loss\n0.25\n1,234.5\n3e-12\n",
        "\n\nLosses in 2024\n\nloss\n0.25\n\n1234.5\n3e-12\n\n\n",
        '"","loss"\n"1",0.25\n"2",1234.5\n"3",3e-12\n',
        "site,loss,Remarks\nP-1,0.25,\nP-2,1234.5,see 4\nP-3,3e-12,\n",
        "loss\n０．２５\n１，２３４．５\n３e－１２\n",
        "＋０．２５\n１２３４．５\n３e－１２\n",
        "site,loss\nP-a,０．２５\nP-b,１２３４．５\nP-c,３e－１２\n",
        "loss\n[kW]\n0.25\n1234.5\n3e-12\n",
        "site,loss\n-,1/h\nP-1,0.25\nP-2,1234.5\nP-3,3e-12\n",
        "Losses\nsite;loss\n;hours\nP-1;0,25\nP-2;1234,5\nP-3;3e-12\n",
        "loss,,\n0.25,,\n,,\n1234.5,,\n3e-12,,\n",
    ],
)
@pytest.mark.parametrize("column", ["loss", None])
def test_one_column(content, column, write):
    assert numbers(write(content, "t.csv"), column) == VALUES


@pytest.mark.parametrize(
    "content",
    [
        "site\tloss\na\t0.25\nb\t1234.5\nc\t3e-12\n",
        "sep=;\nsite;loss\nMüller, A;0,25\nb;1 234,5\nc;3e-12\n",
        'Report;\nExported;2024-01-01\n\n"site";"Loss"\n"a;\nb";0,25\nb;1234,5\n;\nc;3e-12\n',
        'site, loss\n5" pipe, 0.25\nb, "1,234.5"\nc, 3e-12\n',
        "site|loss\na|0.25\nb|1'234.5\nc|3e-12\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_delimiters_and_encodings(content, encoding, write):
    assert numbers(write(content.encode(encoding), "t.txt")) == VALUES


@pytest.mark.parametrize(("name", "encoding"), [("Größe à l'été", "cp1252"), ("Насосная станция номер два", "cp1251")])
def test_code_pages_are_recognised_and_reported(name, encoding, write):
    with collecting_warnings() as warnings:
        assert read_table(write(f"site,loss\n{name},1\n".encode(encoding), "t.csv")).texts("site").tolist() == [name]
    assert encoding in warnings[0]


def test_workbooks_and_parquet(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        book.add_worksheet("Notes").write("A1", "Read me")
        for name, values in (("Old", [9, 9]), ("New", VALUES)):
            sheet = book.add_worksheet(name)
            sheet.write("B1", "A title")
            sheet.write_row("B3", ["Loss ", "when", "failed"])
            sheet.write_column("B4", values)
            sheet.write_column("C4", [datetime.date(1970, 1, 11)] * 3, book.add_format({"num_format": "dd/mm/yyyy"}))
            sheet.write_column("D4", [True, False, True])
    assert numbers(path, sheet="new") == numbers(path, sheet=3) == VALUES
    with collecting_warnings():
        table = read_table(path, TableOptions("New"))
    assert (table.dates("when").tolist(), table.flags("failed").tolist()) == ([10] * 3, [1, 0, 1])
    with pytest.raises(InputError, match=r"'Old', 'New'. Choose one with `sheet`"):
        numbers(path)
    with pytest.raises(InputError, match="row 6: Loss is missing"):
        numbers(path, sheet="Old")
    pl.DataFrame({"Loss": VALUES}).write_parquet(tmp_path / "[t].parquet")
    assert numbers(tmp_path / "[t].parquet") == VALUES


@pytest.mark.parametrize(
    "words", ["1 0", "Yes no", "TRUE False", "failed suspended", "F S", "T F", "1.0 0.0", "1E+00 0E+00", "１ ０"]
)
def test_flags(words, write):
    assert read_table(write("time,failed\n1,{}\n2,{}\n".format(*words.split()), "t.csv")).flags("failed").tolist() == [
        1,
        0,
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "1970-01-14",
        "14/01/1970",
        "1/14/1970",
        "14.01.70",
        "1970/01/14",
        "14 Jan 1970",
        "１９７０／０１／１４",
        "1970-01-14T00:00:00Z",
        "1970-01-14 02:00:00+02:00",
        "1/14/1970 12:00 AM",
    ],
)
def test_dates(cell, write):
    assert read_table(write(f"when\n{cell}\n", "t.csv"), expected=["when"]).dates("when").tolist() == [13]


def test_ambiguity_names_the_option_that_settles_it(write):
    path = write("loss\n1,234\n2,500\n", "t.csv")
    with pytest.raises(InputError, match=r"'1,234' in row 2.*`decimal`"):
        numbers(path)
    assert (numbers(path, decimal=","), numbers(path, decimal=".")) == ([1.234, 2.5], [1234, 2500])
    path = write("when\n01/02/1970\n", "t.csv")
    with pytest.raises(InputError, match="`dates`"):
        read_table(path).dates("when")
    assert [read_table(path, TableOptions(dates=order)).dates("when")[0] for order in ("day-first", "month-first")] == [
        31,
        1,
    ]


def test_serial_dates_are_read_only_when_asked_for(write):
    path = write("when;event\n45322;1\n45322,5;0\n", "t.csv")
    with pytest.raises(InputError, match=r"'45322' in row 2.*`dates`"):
        read_table(path).dates("when")
    day = (datetime.date(2024, 1, 31) - datetime.date(1970, 1, 1)).days
    assert read_table(path, TableOptions(dates="serial")).dates("when").tolist() == [day, day + 0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("loss\n", "no rows"),
        ("loss\nn/a\n1\n", "row 2: loss is 'n/a'"),
        ("loss\n-\n1\n", "row 2: loss is '-'"),
        ("loss\n(n/a)\n1\n", "row 2: loss is '(n/a)'"),
        ("loss\n(pending)\n1\n", "row 2: loss is '(pending)'"),
        ("loss\n(5)\n1\n", "row 2: loss is '(5)'"),
        ("loss\n1\n10²\n", "row 3: loss is '10²'"),
        ("site,loss\nP-1,h\nP-2,1\n", "row 2: loss is 'h'"),
        ("loss\n1\nNaN\n", "row 3: loss is 'NaN'"),
        ("site,loss\na,1\nb,\n", "row 3: loss is missing"),
        ("site,loss\na,1\nb,2,5\nc,3\n", "row 3: a cell lies under no column name"),
        ('site,loss\n"a,1\nb,2\n', "quotation mark"),
        ("loss\n0.5\n0,5\n", "mixes decimal points"),
        ("site,loss\na,1\nb,2\nTotal,3\n", "row of totals"),
        ("Loss,LOSS \n1,2\n", "Rename one"),
        ("site,cost\na,1\n", "no column 'loss'"),
        (b"PK\x03\x04broken", "workbook"),
        (b"PAR1broken", "cannot be read"),
        (bytes(range(256)) * 4, "not text"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_no_row_is_dropped_or_misread(content, message, write):
    with pytest.raises(InputError, match=re.escape(message)):
        numbers(write(content, "t.csv"))


def test_a_bad_first_value_does_not_pass_for_the_header(write):
    with pytest.raises(InputError, match="row 2: loss is 'about 12'"):
        numbers(write("loss\nabout 12\n3\n", "t.csv"), None)


def test_what_is_skipped_is_reported(write):
    with collecting_warnings() as warnings:
        read_table(write("Losses\nloss\n(kW)\n1\n\n2\n", "t.csv"))
    assert "row 1 was taken for a title" in warnings[0] and "row 3 was taken for the columns' units" in warnings[1]
    assert "1 empty rows" in warnings[2]


def test_a_header_that_may_be_a_value_is_reported(write):
    path = write("12 kW\n3\n4\n", "t.csv")
    with collecting_warnings() as warnings:
        read_table(path, expected=["12 kW"])
        assert not warnings
        read_table(path)
    assert "'12 kW' was taken for the header" in warnings[0]


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "t.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 4,000 MB"):
        read_table(path)
    path.unlink()
