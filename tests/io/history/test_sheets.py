"""Encodings, containers, separators, headers and limits."""

import gzip
from contextlib import suppress
from math import isnan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.record import Record, column_names
from edge_agent.io.history.sheets import LONGEST_LINE, MOST_COLUMNS
from edge_agent.io.history.units import Column
from tests.io.history.exports import COLUMNS, ROWS, comma, expected, read, record, save, table, workbook

HEADER, *LINES = table().splitlines(keepends=True)
BODY = "".join(LINES)


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
FORMS = {
    **{encoding: table().encode(encoding) for encoding in ENCODINGS},
    **{f"separator {each!r}": table(separator=each) for each in (";", "\t", "|", ", ")},
    "decimal commas": table(separator=";", number=comma),
    "quoted decimal commas": table(number=lambda value: f'"{comma(value)}"'),
    "old Mac lines": table().replace("\n", "\r"),
    "gzip": gzip.compress(table().encode("utf-16")),
    "titles and units": f"sep=,\nRig 4; week 23\nAmps,100\nPens,Amps,Volts\n\n{HEADER},A,V,°C\n{BODY}",
    "no name over the times": table(header=("", *COLUMNS)),
    "footer": f"{HEADER}{BODY},,,\nAverage,101,61,20\nEnd of report\n",
    "names changed": f'# TIME , amps,"VOLTS ","wärme\n（ºC）"\n{BODY}',
    "comment over two lines": f'{HEADER[:-1]},Note\n{LINES[0][:-1]},"valve\nswapped"\n{"".join(LINES[1:])}',
    "no line break at the end": table()[:-1],
    "last line half written": f"{HEADER}{BODY}2024-06-30 00:00:00,9",
    "workbook": workbook(Notes=[["Volts", "are good"]], Data=[["Rig 4"], [], ["Time", *COLUMNS], *ROWS]),
    "sheet per week": workbook(B=[["Time", *COLUMNS], *ROWS[20:]], A=[["Time", *COLUMNS], *ROWS[:20]]),
    "workbook with date and time apart": workbook(
        Data=[["Day", "Time", *COLUMNS], *([when.date(), when.time(), *values] for when, *values in ROWS)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == expected()


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Ток"), ("cp932", "電流"), ("cp1250", "Prąd"), ("gbk", "电流")]
)
def test_the_code_page_is_the_one_that_spells_the_wanted_name(tmp_path, encoding, name):
    content = table(header=("Time", name, "b", "c")).encode(encoding)
    assert read(tmp_path, content, columns=[name, "b", "c"]) == expected()


REFUSED = {
    "is empty": "\n\n",
    "no rows of data": HEADER,
    "hold no header": BODY,
    r"no column 'Volts'; did you mean 'Volt'\? The columns are 'Time', 'Amps', 'Volt'": table().replace(
        "Volts", "Volt"
    ),
    "no column 'Time'": table().replace("Time", "When"),
    "columns 2 and 5 are both named 'Amps'": f"{HEADER[:-1]},Amps\n{BODY}",
    ":2: this row and 39 more have more cells": table(number=comma),
    ":42: a new header has no column 'Amps'": table() + table(header=("Time", "Volts", "I", COLUMNS[2])),
    ":3: a quote is never closed": HEADER + LINES[0] + '"' + "".join(LINES[1:]),
    f":2: is longer than {LONGEST_LINE}": HEADER + "7" * 2 * LONGEST_LINE,
    f"more than {MOST_COLUMNS} columns": "a," * MOST_COLUMNS + HEADER,
    "workbook is damaged": workbook(Data=ROWS)[:-100],
    "not a sound .xlsx, .xls or .ods": b"\xd0\xcf\x11\xe0" + bytes(600),
    "Each row stands in one cell": workbook(Data=[[line] for line in table().splitlines()]),
    "40 rows have the time of the row before.*several stacks": HEADER + "".join(f"{a}{a[:-1]}9\n" for a in LINES),
    "neither text nor": bytes(range(256)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(Refusal, match=f"part0.csv.*{cause}"):
        read(tmp_path, REFUSED[cause])


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "name a file"), (".", "is a folder")])
def test_what_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(Refusal, match=cause):
        list(Record([tmp_path / name], [Column("x")], HistorySettings()))


def test_sheets_of_two_stacks_are_not_mixed(tmp_path):
    other = [(when, amps, volts + 5, heat) for when, amps, volts, heat in ROWS]
    content = workbook(Left=[["Time", *COLUMNS], *ROWS], Right=[["Time", *COLUMNS], *other])
    with pytest.raises(Refusal, match=r"history\.sheet"):
        read(tmp_path, content)
    assert read(tmp_path, content, sheet="right") == expected(other)


@pytest.mark.parametrize("form", ["utf-16", "cp1252", "decimal commas", "titles and units", "workbook"])
def test_columns_are_listed_without_knowing_any(tmp_path, form):
    known = ["Time"] if form == "workbook" else []  # which of its sheets is meant
    assert column_names(*save(tmp_path, FORMS[form]), HistorySettings(), known) == ["Time", *COLUMNS]


def test_the_tally_accounts_for_every_row(tmp_path):
    spoilt = LINES[0].replace("98.5", "#N/A") + LINES[1].replace("99.5", "") + "".join(LINES[2:])
    found = record(tmp_path, f"{HEADER},A,V,°C\n{spoilt}{LINES[5]}never,1,2,3\n2024-07-01,1,2,3,4\n2024-07-02,1")
    rows = list(found)
    assert [isnan(values[0]) for _, values in rows[:3]] == [True, True, False]
    assert found.tally.summary() == {
        "rows read": len(rows) + 5,
        "rows dropped: not data": 1,
        "rows dropped: no time": 1,
        "rows dropped: repeated": 1,
        "rows dropped: more cells than the header": 1,
        "rows dropped: cut short": 1,
        "cells dropped: not a number": 1,
    }


@given(form=st.sampled_from(list(FORMS)), at=st.floats(0, 1), lost=st.integers(0, 30), junk=st.binary(max_size=12))
def test_a_damaged_file_is_read_in_order_or_refused(tmp_path_factory, form, at, lost, junk):
    sound = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    place = int(at * len(sound))
    with suppress(Refusal):
        rows = read(tmp_path_factory.mktemp("damaged"), sound[:place] + junk + sound[place + lost :])
        assert [when for when, _ in rows] == sorted(when for when, _ in rows)


def test_the_measured_files_read_as_they_are(data):
    file = data / "phm2014/FC1_Ageing_part3.csv"
    ageing = Record([file], [Column("TinWAT (°C)"), Column("Time (h)", "operating_hours")], HistorySettings())
    rows = [values[:1] for _, values in ageing]
    assert (len(rows), rows[0], rows[-1]) == (12_792, [53.226], [53.211])
    curve = Record([data / "phm2014/FC1_Pola_T000.xlsx"], [Column("I (A)"), Column("Ustack (V)")], HistorySettings())
    lines = (data / "phm2014/FC1_Pola_T000.csv").read_text().splitlines()[1:]
    assert [values for _, values in curve] == [[float(line.split(",")[n]) for n in (6, 5)] for line in lines]
