"""Logs with a row per tag, pens with their own times, and quality flags."""

from datetime import datetime, timedelta
from math import nan

import numpy as np
import pytest

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.record import column_names
from tests.io.history.exports import COLUMNS, ROWS, expected, read, record, save

ENTRIES = [(when, tag, value) for when, *values in ROWS for tag, value in zip(COLUMNS, values, strict=True)]

# A header, a row, and the flags for good and bad.
LOGS = {
    "validity": ('"VarName";"Time";"VarValue";"Validity"', '"{tag}";"{t:%d.%m.%Y %H:%M:%S}";{v};{q}', 1, 0),
    "date apart": (";Date,Time,Millitm,Tagname,Value,Status", "{t:%m/%d/%Y,%H:%M:%S},0,{tag},{v},{q}", "", "E"),
    "OPC Classic": ("tagpath,intvalue,floatvalue,dataintegrity,Time", "{tag},,{v},{q},{t}", 192, 0),
    "OPC UA": ("Time,Node,Value,StatusCode", "{t},{tag},{v},{q}", "0x00000000", "0x80310000"),
    "zero is good": ("Time\tTagName\tValue\tQuality", "{t}\t{tag}\t{v}\t{q}", 0, 1),
    "two qualities": ("Time,TagName,Value,Quality,OPCQuality", "{t},{tag},{v},0,{q}", 192, 24),
    "questionable": ("Tag,Time,Value,Questionable", "{tag},{t:%d-%b-%y %H:%M:%S},{v},{q}", "False", "True"),
    "padded, with flags as floats": ("Tag,Time,Value,Quality", "{tag}\0,{t},{v},{q}", "1.92E+02", "0.00"),
    "detail": ("Time,TagName,Value,Quality,QualityDetail", "{t},{tag},{v},0,{q}", 192, 24),
    "good or not": ("Name,Time,Value,Good,Questionable", "{tag},{t},{v},{q},False", "True", "False"),
    "confidence": ("Tag,Time,Value,Confidence", "{tag},{t},{v},{q}", 100, 0),
    "one column of numbers": ("Sensor,Time,Reading,Unit,Quality", "{tag},{t},{v},V,{q}", 192, 0),
    "words": ("Time,Messstelle,Wert,Qualität", "{t},{tag},{v},{q}", "Good (non-specific)", "Uncertain"),
}


def log(kind, entries=ENTRIES, spoilt=()):
    header, row, good, bad = LOGS[kind]
    rows = [row.format(t=t, tag=tag, v=v, q=bad if n in spoilt else good) for n, (t, tag, v) in enumerate(entries)]
    return "\n".join([header, *rows, ""])


def values(rows):
    return np.array([each for _, each in rows])


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_gives_the_table_without_its_bad_values(tmp_path, kind):
    found, wanted = read(tmp_path, log(kind, spoilt=[4])), values(expected())
    wanted[1, 1] = nan
    assert [when for when, _ in found] == [when for when, _ in expected()]
    np.testing.assert_array_equal(values(found), wanted)


@pytest.mark.parametrize(
    "entries",
    [
        ENTRIES[::-1],
        sorted(ENTRIES, key=lambda entry: entry[1]),
        [*ENTRIES[:70], (ROWS[3][0], "Door", 1), *ENTRIES[50:]],
        [(when + timedelta(milliseconds=90 * (n % 3)), tag, value) for n, (when, tag, value) in enumerate(ENTRIES)],
        [(when + timedelta(seconds=4 * (n % 3)), tag, value) for n, (when, tag, value) in enumerate(ENTRIES)],
    ],
    ids=["newest first", "tag by tag", "overlap and another tag", "stamps a little apart", "a slow scan"],
)
def test_the_order_of_a_log_does_not_matter(tmp_path, entries):
    assert read(tmp_path, log("OPC Classic", entries)) == expected()


def test_a_value_stands_until_it_changes_turns_bad_or_is_too_old(tmp_path):
    changes = [(0, "a", 1), (0, "b", 5), (1, "a", 2), (2, "b", 0), (3, "a", 3), (4, "b", 6), (13, "a", 4)]
    content = log("words", [(datetime(2024, 1, 1, hour), tag, value) for hour, tag, value in changes], spoilt=[3])
    found = values(read(tmp_path, content, columns=["a", "b"]))
    np.testing.assert_array_equal(found, [[1, 5], [2, 5], [2, nan], [3, nan], [3, 6], [4, nan]])
    assert list(values(read(tmp_path, content, columns=["a", "b"], hold_h=10))[-1]) == [4, 6]


def test_empty_cells_of_a_table_are_held_only_on_request(tmp_path):
    content = "Time,a,b\n2024-01-01 00:00,1,5\n2024-01-01 00:10,2,\n"
    np.testing.assert_array_equal(values(read(tmp_path, content, columns=["a", "b"])), [[1, 5], [2, nan]])
    np.testing.assert_array_equal(values(read(tmp_path, content, columns=["a", "b"], hold_h=1)), [[1, 5], [2, 5]])


def test_a_table_with_one_value_a_row_is_joined(tmp_path):
    rows = [f"{when},{','.join(str(value) * (tag == each) for each in COLUMNS)}" for when, tag, value in ENTRIES]
    found = record(tmp_path, "\n".join([f"Time,{','.join(COLUMNS)}", *rows]))
    assert list(found) == expected()
    assert "history.hold_h" in found.tally.notes[0]


def test_tags_may_be_numbers_that_other_columns_hold_too(tmp_path):
    rows = "".join(f"{when},0,{COLUMNS.index(tag)},{value}\n" for when, tag, value in ENTRIES)
    assert read(tmp_path, f"Time,Millitm,TagIndex,Value\n{rows}", columns=["0", "1", "2"]) == expected()


def test_each_pen_has_its_own_time_column(tmp_path):
    content = "a Time;a ValueY;b Time;b ValueY\n"
    content += "2024-01-01 00:00;1;2024-01-01 00:00;5\n2024-01-01 00:10;2;2024-01-01 00:20;6\n2024-01-01 00:20;3;;\n"
    found = read(tmp_path, content, columns=["a ValueY", "b ValueY"], time={"column": "a Time"})
    assert values(found).tolist() == [[1, 5], [2, 5], [3, 6]]


@pytest.mark.parametrize(
    "header", ["Time,a,a_Quality,b,b Status", "Time,a,Quality,b,Quality", "Time,a,Sts_00,b,Sts_01"]
)
def test_each_value_of_a_table_may_have_its_flag(tmp_path, header):
    content = f"{header}\n2024-01-01 00:00,1,Good,5,Bad\n2024-01-01 00:10,2,Bad,6,Good\n"
    np.testing.assert_array_equal(values(read(tmp_path, content, columns=["a", "b"])), [[1, nan], [nan, 6]])


def test_unknown_columns_and_flags_are_settled_by_the_keys_that_the_refusals_name(tmp_path):
    content = "Time,Wer,Zahl,Status,Nr\n" + "".join(f"{when},{tag},{value},i.O.,7\n" for when, tag, value in ENTRIES)
    with pytest.raises(Refusal, match=r"history\.value_column"):
        read(tmp_path, content)
    with pytest.raises(Refusal, match=r"history\.good_quality"):
        read(tmp_path, content, value_column="Zahl")
    assert read(tmp_path, content, value_column="Zahl", good_quality=["i.O."]) == expected()
    renamed = content.replace("Status", "Güte").replace("i.O.", "n.i.O.", 1)
    keys = {"tag_column": "Wer", "value_column": "Zahl", "quality_column": "Güte", "good_quality": ["i.O."]}
    assert np.isnan(values(read(tmp_path, renamed, **keys))).sum() == 1


def test_a_late_flag_that_makes_zero_doubtful_is_refused(tmp_path):
    with pytest.raises(Refusal, match=r"part0\.csv: both 0 and 192 may mean good in 'Quality'; list the good ones"):
        read(tmp_path, "x,Quality\n" + "1,0\n" * 5000 + "1,192\n", columns=["x"], time=None)


def test_a_path_is_listed_as_it_is_written(tmp_path):
    with pytest.raises(Refusal) as refusal:
        read(tmp_path, log("OPC Classic", [(when, rf"\\PI\{tag}", value) for when, tag, value in ENTRIES]))
    assert r"The tags are '\\PI\Amps', " in str(refusal.value)


def test_a_missing_tag_lists_the_tags(tmp_path):
    with pytest.raises(Refusal, match=r"no tag 'Amp'; did you mean 'Amps'\? The tags are 'Amps', 'Volts'"):
        read(tmp_path, log("validity"), columns=["Amp", "Volts"])
    assert column_names(*save(tmp_path, log("validity")), HistorySettings(time={"column": "Time"})) == COLUMNS
