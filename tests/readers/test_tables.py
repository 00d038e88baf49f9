"""A table as people save it reads the same as a clean one."""

import datetime
import re
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from robrel_jax.errors import InputError, collecting_warnings
from robrel_jax.readers import table_files
from robrel_jax.readers.columns import Choices, Columns
from robrel_jax.readers.flags import fates_of, read_flags
from robrel_jax.readers.table import Table, TableOptions
from robrel_jax.readers.table_files import MAX_TEXT_BYTES, from_frame, read_table

VALUES = [0.25, 1234.5, 3e-12]


@pytest.fixture(autouse=True, params=["kept in memory", "read for each question"])
def as_a_small_file_and_as_a_large_one(request, monkeypatch):
    if request.param != "kept in memory":
        monkeypatch.setattr(table_files, "_FEW_BYTES", 0)


def numbers(path, column="loss", **options):
    with collecting_warnings():
        table = read_table(path, TableOptions(**options), [column] if column else [])
        columns = Columns(table, Choices({"value": column} if column else {}))
        columns.require([column := columns.only_numbers("value", "column")])
        return columns.amounts(column).tolist()


def flags(table):
    return fates_of(table, read_flags(table, "failed", False, None)).tolist()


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
        'loss,remark\n0.25,"tripped; 2; reset"\n1234.5,bearing\n3e-12,shaft\n',
        "loss,remark\n0.25,a; 2\n1234.5,b; 3 | 4\n3e-12,c;\t5\n",
        "loss;remark\n0,25;a | 2\n1234,5;b | c\n3e-12;\n",
        "field,site,loss\nUnits,,Megawatt / day\n,a,0.25\n,b,1234.5\n,c,3e-12\n",
        "site,loss\n-,-\na,0.25\nb,1234.5\nc,3e-12\n",
        "loss\n-\n0.25\n1234.5\n3e-12\n",
        "loss\n----\n0.25\n1234.5\n3e-12\n",
        "site,loss\na,0.25\nb,1234.5\nc,3e-12\nTotal,1234.75\n",
        "site;loss\na;0,25\nb;1234,5\nc;3e-12\n\nSum:;1.234,75\nAverage;411,6\n",
        "```csv\nloss\n0.25\n1234.5\n3e-12\n```\n",
        "Here it is, as asked:\n\n```\nsite,loss\na,0.25\nb,1234.5\nc,3e-12\n```\nThat is all; 3 rows.\n",
        "```\n| site | loss |\n|:--|---:|\n| a | 0.25 |\n| b | 1234.5 |\n| c | 3e-12 |\n```\n",
        'site,loss\na,$0.25\nb,"$1,234.50"\nc,$ 3e-12\n',
        "site;loss\na;0,25 €\nb;1.234,50 €\nc;3e-12 €\n",
        "loss\n0,25 h\n1234,5 hours\n3e-12 Hrs\n",
        "0.25 kW\n1234.5kW\n3e-12 kW\n",
        "site,loss\na,USD 0.25\nb,USD 1234.5\nc,USD 3e-12\n",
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
    assert (table.dates("when").tolist(), flags(table)) == ([10] * 3, [1, 0, 1])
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
    assert flags(read_table(write("time,failed\n1,{}\n2,{}\n".format(*words.split()), "t.csv"))) == [1, 0]


@pytest.mark.parametrize(
    "cell",
    [
        "1970-01-14",
        "14/01/1970",
        "1/14/1970",
        "14.01.70",
        "1970/01/14",
        "14 Jan 1970",
        "14-Jan-70",
        "14-JAN-70 00:00",
        "January 14, 70",
        "１９７０／０１／１４",
        "1970-01-14T00:00:00Z",
        "1970-01-14 02:00:00+02:00",
        "1/14/1970 12:00 AM",
    ],
)
@pytest.mark.filterwarnings("ignore::robrel_jax.RobrelWarning")
def test_dates(cell, write):
    assert read_table(write(f'when\n"{cell}"\n', "t.csv"), expected=["when"]).dates("when").tolist() == [13]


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
        ("loss\n1\n-\n2\n", "row 3: loss is '-'"),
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
        ("site,loss\na,1\nb,2\nTotal,7\n", "row of totals, but does not add up"),
        ("site,loss\na,1\nb,\n", "set `skip_empty`"),
        ("loss\n30 min\n2 h\n", "mixes units: 'loss' of t.csv has 'min', and 'loss' of t.csv has 'h'"),
        ("loss\n$30\n€2\n", "mixes units"),
        ("loss\n3 mW\n2 MW\n", "mixes units"),
        ("loss\n30 min\n45 min\n2\n", "row 4: loss is '2'"),
        ("loss\n30\n45\n2 h\n", "Give every value of a column a unit, or none"),
        ("loss\n1:30\n2:00\n2.5\n", "row 4: loss is '2.5'"),
        ("loss\n1:30\n1:75\n", "row 3: loss is '1:75'"),
        ("loss,unit\n30,min\n2,h\n", "give the model its unit"),
        ("loss\n1\n#N/A\n", "row 3: loss is '#N/A'"),
        ("```\nloss\n1\n```\n```\nloss\n2\n```\n", "second block"),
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


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ('loss\n""\n45\n120\n', 1),
        ("loss\n\n45\n120\n", 1),
        ('loss\n45\n120\n""\n', 1),
        ('loss\n(kW)\n""\n45\n\n120\n""\n\n', 3),
        ('""\n45\n120\n', 1),
        ("\n\nloss\n45\n120\n\n\n\x1a", 0),
        ("```\n45\n120\n```\n", 0),
    ],
)
def test_a_value_missing_anywhere_in_a_single_column_is_reported(write, text, missing):
    with collecting_warnings() as warnings:
        table = read_table(write(text, "t.csv"))
    assert table.height == 2
    counts = [warning.split()[1] for warning in warnings if "empty rows" in warning]
    assert counts == ([str(missing)] if missing else [])


def test_a_first_value_missing_in_a_workbook_is_reported(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["loss", None, 45, 120])
    with collecting_warnings() as warnings:
        read_table(tmp_path / "t.xlsx")
    assert len(warnings) == 1 and "1 empty rows" in warnings[0]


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


def test_signs_zeros_and_a_column_whose_losses_are_total(write):
    assert numbers(write("loss\n-$5\n$-6\n0\n$7\n", "t.csv")) == [-5, -6, 0, 7]
    assert numbers(write("extent,loss\nTotal,9\nPartial,1\nTotal,4\n", "t.csv")) == [9, 1, 4]


def test_a_subtotal_is_refused(write):
    with pytest.raises(InputError, match="row 4: this looks like a subtotal"):
        numbers(write("site,loss\nA,9\nB,1\nSubtotal,10\nC,4\n", "t.csv"))


def test_durations_are_in_hours_or_in_the_models_unit(write, tmp_path):
    path = write("loss\n0:30\n26:15:36\n", "t.csv")
    assert numbers(path) == [0.5, 26.26] and numbers(path, unit="min") == pytest.approx([30, 1575.6])
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        cells = ["loss", *(hours / 24 for hours in (0.5, 26.25, 2000))]
        book.add_worksheet().write_column("A1", cells, book.add_format({"num_format": "[h]:mm"}))
    assert numbers(path) == pytest.approx([0.5, 26.25, 2000], rel=1e-14)
    for options in ({}, {"date_1904": True}):
        hours = [0.5, 1430, 20_000.5, 900_000]
        with xlsxwriter.Workbook(path, options) as book:
            cells = ["loss", *(one / 24 for one in hours)]
            book.add_worksheet().write_column("A1", cells, book.add_format({"num_format": "[h]:mm:ss"}))
        assert numbers(path) == pytest.approx(hours, rel=1e-12)
    with collecting_warnings():
        assert from_frame("t", {"loss": pd.to_timedelta([0.5, 26.25], "h")}).numbers("loss").tolist() == [0.5, 26.25]


def test_empty_cells_are_skipped_only_when_asked_and_never_an_error_value(write):
    assert numbers(write("site,loss\na,1\nb,\nc,NA\nd,2\n", "t.csv"), skip_empty=True) == [1, 2]
    for cell in ("#N/A", "twelve"):
        with pytest.raises(InputError, match=f"row 3: loss is '{cell}'"):
            numbers(write(f"site,loss\na,1\nb,{cell}\n", "t.csv"), skip_empty=True)


@pytest.mark.parametrize("row", [4, 6])
@pytest.mark.parametrize("shown", ["#DIV/0!", "#N/A", ""])
def test_a_workbook_cell_with_an_error_is_named(row, shown, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        book.add_worksheet("Notes").write_formula("A1", "=1/0", None, "#REF!")
        sheet = book.add_worksheet("Data")
        sheet.write_column("C2", ["loss", 1, 2, 3])
        sheet.write_formula(f"C{row}", "=1/0", None, shown)
    with pytest.raises(InputError, match=re.escape(f"row {row}: loss is '{shown or '#NOT-CALCULATED!'}'")):
        numbers(path, skip_empty=True)


def test_an_open_document_cell_with_an_error_is_named(tmp_path):
    spaces = {name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")}
    spaces["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    cells = [
        'office:value-type="string"><text:p>loss</text:p>',
        'office:value-type="float" office:value="1"><text:p>1</text:p>',
        'office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>',
    ]
    rows = "".join(
        f"<table:table-row><table:table-cell/><table:table-cell {one}</table:table-cell></table:table-row>"
        for one in cells
    )
    declared = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    with zipfile.ZipFile(path := tmp_path / "t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {declared}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.raises(InputError, match="row 3: loss is '#DIV/0!'"):
        numbers(path)


@pytest.mark.parametrize(
    ("cell", "years", "year"),
    [
        ("15-Mar-21", range(2015, 2023), 2021),
        ("15/03/65", range(1960, 1971), 1965),
        ("15.03.65", range(1851, 1900), 1865),
    ],
)
def test_a_year_of_two_digits_lies_in_the_record(cell, years, year, write):
    table = read_table(write(f"when\n{cell}\n", "t.csv"), expected=["when"])
    with collecting_warnings() as warnings:
        assert table.dates("when", years).tolist() == [(datetime.date(year, 3, 15) - datetime.date(1970, 1, 1)).days]
    assert f"a year from {years[0]}" in warnings[0]
    with pytest.raises(InputError, match="two centuries"):
        table.dates("when", range(1851, 1963))


def test_large_ids_with_a_gap_stay_apart():
    ids = [2**60 + 1, None, 2**60 + 2]
    for column in (
        pd.Series(ids, dtype="Int64"),
        pd.Series(ids, dtype="Int64").astype("category"),
        [ids[0], float("nan"), ids[2]],
    ):
        assert from_frame("t", {"id": column}).frame.collect()["id"].to_list() == ids


@pytest.mark.parametrize("beside", ["7", "7%"])
def test_simple_numbers_read_the_same_beside_those_that_are_not(beside, write):
    cells = ["0", "-0.5", "1.234", "007", "12E+3", "2.5e-320", "0.1234567890123456789", "123456789012345678901"]
    path = write("name,loss\n" + "".join(f"a,{cell}\n" for cell in [*cells, beside]), "t.csv")
    assert list(numbers(path))[:-1] == [float(cell) for cell in cells]


@pytest.mark.parametrize("content", ["site;loss\na;0,25\nb;2\nSum;2,25\n", "site;loss\na;0,25 kW\nb;2 kW\n"])
def test_totals_and_units_take_no_huge_query(content, write, monkeypatch):
    """An expression doubles with each step that uses it twice, and Polars plans all of it on every run."""
    sizes, gather = [], Table.gather

    def measured(table, *expressions, **more):
        sizes.append(sum(len(one.meta.serialize()) for one in expressions))
        return gather(table, *expressions, **more)

    monkeypatch.setattr(Table, "gather", measured)
    assert numbers(write(content, "t.csv")) == [0.25, 2]
    assert max(sizes) < 1_000_000
