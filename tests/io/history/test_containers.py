"""Archives, older workbooks and Parquet."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from contextlib import suppress
from datetime import UTC
from decimal import Decimal

import pyarrow
import pyarrow.parquet
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from edge_agent.core.errors import Refusal
from edge_agent.io.history import archives
from edge_agent.io.history.sheets import LONGEST_LINE
from tests.io.history.exports import COLUMNS, ROWS, expected, one_tag, read, record, table, workbook

CELLS = [["Time", *COLUMNS], *ROWS]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    def write(file):
        with zipfile.ZipFile(file, "w", method) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def xls(rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY hh:mm")
    book.add_sheet("Empty")
    sheet = book.add_sheet("Data")
    for line, row in enumerate(rows, 2):
        for place, value in enumerate(row, 1):
            sheet.write(line, place, value, *[dated] * hasattr(value, "year"))
    return saved(book.save)


def ods(rows, **last_row):
    book, sheet = OpenDocumentSpreadsheet(), Table(name="Data")
    for row in rows:
        sheet.addElement(line := TableRow(**(last_row if row is rows[-1] else {})))
        for value in row:
            if isinstance(value, str):
                line.addElement(cell := TableCell(valuetype="string"))
                cell.addElement(P(text=value))
            elif isinstance(value, float):
                line.addElement(TableCell(valuetype="float", value=value))
            else:
                line.addElement(TableCell(valuetype="date", datevalue=value.isoformat()))
    book.spreadsheet.addElement(sheet)
    return saved(book.write)


def parquet(stamp=lambda when: when, kind=None, number=float, **options):
    times, *columns = zip(*ROWS, strict=True)
    arrays = [pyarrow.array(map(stamp, times), kind), *(pyarrow.array(map(number, column)) for column in columns)]
    return saved(lambda file: pyarrow.parquet.write_table(pyarrow.table(arrays, CELLS[0]), file, **options))


def tar(content):
    def write(file):
        with tarfile.open(fileobj=file, mode="w:gz") as archive:
            (member := tarfile.TarInfo("export.csv")).size = len(content)
            archive.addfile(member, io.BytesIO(content))

    return saved(write)


FORMS = {
    "zip": zipped({"export.csv": table().encode("utf-16")}),
    "zip of periods, with what a Mac adds": zipped(
        {"b/1.csv": table(ROWS[15:]), "a/2.csv": table(ROWS[:20], separator=";"), "__MACOSX/._1.csv": b"\0\5", "c/": ""}
    ),
    "zip of tags, with other files": zipped(
        {f"{n}.csv": one_tag(n) for n in (1, 2, 3)} | {"readme.txt": "Rig 4", "logo.png": bytes(range(256)), "e": ""}
    ),
    "zip of each kind": zipped(
        {"1.xlsx": workbook(Data=CELLS[:21]), "2.csv.gz": gzip.compress(table(ROWS[20:]).encode()), "3": parquet()},
        zipfile.ZIP_LZMA,
    ),
    "bzip2": bz2.compress(table().encode()),
    "xz": lzma.compress(table().encode()),
    "xlsx": workbook(Data=CELLS),
    "xls": xls(CELLS),
    "ods": ods([["Rig 4"], *CELLS]),
    "parquet": parquet(row_group_size=7),
    "parquet of nanoseconds in a zone": parquet(
        lambda when: int(when.replace(tzinfo=UTC).timestamp()) * 10**9 + 1, pyarrow.timestamp("ns", "Asia/Tokyo")
    ),
    "parquet of decimals and bytes": parquet(lambda when: str(when).encode(), number=lambda value: Decimal(str(value))),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == expected()


@pytest.mark.parametrize("form", ["xls", "ods", "parquet"])
def test_a_typed_number_is_the_same_whatever_mark_the_texts_have(tmp_path, form):
    assert read(tmp_path, FORMS[form], decimal=",") == expected()


def test_files_that_were_passed_over_are_named(tmp_path):
    list(found := record(tmp_path, FORMS["zip of tags, with other files"]))
    assert "readme.txt" in found.tally.notes[0] and "1.csv" not in found.tally.notes[0]


def with_password(archive):
    at = archive.index(b"PK\1\2") + 8
    return archive[:at] + b"\1" + archive[at + 1 :]


HUGE = archives.ANY_PACKING_BELOW + 1
REFUSED = {
    r"\[big.csv\]: there is no column 'Amps'": lambda: zipped({"a.txt": "x", "big.csv": table(header="abcd")}),
    rf"\[2.csv\]:2: is longer than {LONGEST_LINE}": lambda: zipped({"1.csv": table(), "2.csv": "a\n" + "7" * 2**21}),
    "holds no file": lambda: zipped({}),
    "has a password": lambda: with_password(FORMS["zip"]),
    "archive within an archive": lambda: zipped({"inner.zip": FORMS["zip"]}),
    "zip archive or workbook is damaged": lambda: FORMS["zip"][:60] + b"junk" + FORMS["zip"][64:],
    "xz archive is damaged": lambda: FORMS["xz"][:-20],
    "Parquet file is damaged": lambda: FORMS["parquet"][:-20],
    "a tar archive": lambda: tar(table().encode()),
    "HTML or XML": lambda: "<html><table><tr><td>Time</td></tr></table></html>",
    "unpacks to more than 200 times": lambda: zipped({"a.csv": b"\n" * HUGE}),
    ": it unpacks to more than": lambda: gzip.compress(table().encode() + b"\n" * HUGE),
    r"\[2.gz\]: it unpacks to more": lambda: zipped(
        dict.fromkeys(["1.gz", "2.gz"], gzip.compress(b"0" * (HUGE // 2 + 1)))
    ),
    "unpacks to more": lambda: zipped({"[Content_Types].xml": "", "xl/sharedStrings.xml": b" " * HUGE}),
    ": it unpacks to more than 200": lambda: ods(CELLS, numberrowsrepeated=1_000_000),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(Refusal, match=f"part0.csv.*{cause}"):
        read(tmp_path, REFUSED[cause]())


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: zipped({"1": text[:900], "2": text[900:]})])
def test_plain_and_packed_files_have_the_same_size_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(archives, "LARGEST_FILE", len(table().encode()) - 1)
    with pytest.raises(Refusal, match=r"holds more than .* GiB"):
        read(tmp_path, pack(table().encode()))


@pytest.mark.parametrize(
    ("form", "package"), [("xlsx", "openpyxl"), ("ods", "python-calamine"), ("parquet", "pyarrow")]
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, form, package):
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(Refusal, match=f"pip install {package}`, which is in the extra `offline`"):
        read(tmp_path, FORMS[form])


@given(form=st.sampled_from(list(FORMS)), at=st.floats(0, 1), junk=st.binary(min_size=1, max_size=6))
def test_a_damaged_file_is_read_in_order_or_refused(tmp_path_factory, form, at, junk):
    sound = FORMS[form]
    place = int(at * len(sound))
    with suppress(Refusal):
        rows = read(tmp_path_factory.mktemp("damaged"), sound[:place] + junk + sound[place + len(junk) :])
        assert [when for when, _ in rows] == sorted(when for when, _ in rows)
