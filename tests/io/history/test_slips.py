"""What loggers and copies get wrong: each gives the right rows, or says what it left out, or is refused."""

from datetime import datetime, timedelta
from math import isnan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.core.errors import Refusal
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.history.units import Column
from tests.io.history.exports import COLUMNS, HOURS, ROWS, expected, read, readings, record, save, table
from tests.io.history.test_samples import TIMED, stack

LONG = readings(step=timedelta(hours=1), count=700)


def with_columns(rows, *names, header=True):
    """Any name that is not of the record is a channel more."""
    cells = [dict(zip(COLUMNS, values, strict=True)) for _, *values in rows]
    moved = [(when, *(own.get(name, 7.5) for name in names)) for (when, *_), own in zip(rows, cells, strict=True)]
    return table(moved, header=("Time", *names) if header else ())


@pytest.mark.parametrize("at", [20, 600])
@pytest.mark.parametrize("later", [[*COLUMNS, "New"], ["New", *COLUMNS], COLUMNS[::-1]], ids=["last", "first", "moved"])
def test_a_new_header_is_followed(tmp_path, at, later):
    assert read(tmp_path, with_columns(LONG[:at], *COLUMNS) + with_columns(LONG[at:], *later)) == expected(LONG)
    assert read(tmp_path, with_columns(LONG[:at], *later) + with_columns(LONG[at:], *COLUMNS)) == expected(LONG)


def test_a_flag_stays_with_its_value_under_a_new_header(tmp_path):
    first = "Time,a,Quality,b,Quality\n2024-01-01 00:00,1,Good,5,Good\n"
    later = "Time,x,Quality,a,Quality,b,Quality\n2024-01-01 00:10,0,Bad,2,Good,6,Good\n"
    assert [values for _, values in read(tmp_path, first + later, columns=["a", "b"])] == [[1, 5], [2, 6]]


def test_a_column_that_comes_only_half_way_does_not_hide_the_first_half(tmp_path):
    with pytest.raises(Refusal, match="no column 'Volts'"):
        read(tmp_path, with_columns(ROWS[:20], *COLUMNS[::2]) + with_columns(ROWS[20:], *COLUMNS))


def test_rows_above_the_header_are_told_of(tmp_path):
    list(found := record(tmp_path, table(ROWS[:20], header=()) + table(ROWS[20:])))
    assert ":21: 20 rows of data stand above this header" in found.tally.notes[0]


@pytest.mark.parametrize(("before", "after"), [(["Old", *COLUMNS], COLUMNS), (COLUMNS, ["New", *COLUMNS])])
def test_another_width_with_no_header_is_refused_at_its_line(tmp_path, before, after):
    def content(count):
        return with_columns(LONG[:650], *before) + with_columns(LONG[650:][:count], *after, header=False)

    with pytest.raises(Refusal, match=r":652: from here on, rows have \d cells"):
        read(tmp_path, content(50))
    assert read(tmp_path, content(5)) == expected(LONG[:650])


@pytest.mark.parametrize(
    "tail", [lambda n: ",," * (n > 20), lambda n: ",swapped" * (n > 20), lambda n: ",3" * (n % 3 < 1)]
)
def test_cells_that_are_left_out_at_the_end_of_rows_move_nothing(tmp_path, tail):
    header, *lines = table().splitlines()
    content = "".join([f"{header},Note,More\n", *(f"{line}{tail(n)}\n" for n, line in enumerate(lines))])
    assert read(tmp_path, content) == expected()


@given(lost=st.integers(2, 35), padding=st.sampled_from(["", "\0" * 9]))
def test_wherever_a_copy_is_cut_in_its_last_row_that_row_is_left_out(tmp_path_factory, lost, padding):
    found = record(tmp_path_factory.mktemp("cut"), table(number="{:05.2f}".format)[:-lost] + padding)
    assert list(found) == expected(ROWS[:-1])
    assert ":41: the file seems to end within this row" in found.tally.notes[0]


def restamped(start, *stretches):
    rows = list(LONG)
    for stretch in stretches:
        for count, n in enumerate(stretch):
            rows[n] = (start + count * timedelta(hours=1), *rows[n][1:])
    return rows


EPOCH, LATE = datetime(1970, 1, 1, 0, 0, 36), range(600, 616)
UNSET = {
    "1970": (EPOCH, LATE),
    "twice": (EPOCH, range(200, 210), LATE),
    "at the end": (datetime(2000, 1, 1), range(690, 700)),
    "the firmware's date": (datetime(2023, 9, 1), LATE),
    "the far future": (datetime(2036, 2, 7), LATE),
}


@pytest.mark.parametrize("case", UNSET)
@pytest.mark.parametrize(
    "stamp", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", lambda when: f"{(when - EPOCH).total_seconds() + 36:.0f}"]
)
def test_rows_of_a_clock_that_was_not_set_are_left_out(tmp_path, case, stamp):
    rows = restamped(*UNSET[case])
    found = record(tmp_path, table(rows, stamp))
    assert list(found) == expected([row for row, true in zip(rows, LONG, strict=True) if row == true])
    assert "a clock that was not set" in found.tally.notes[-1]


def test_too_many_such_rows_are_refused_but_a_pause_of_years_is_no_fault(tmp_path):
    with pytest.raises(Refusal, match=r"300 rows are stamped .* 1970-01-01 .*operating_hours"):
        read(tmp_path, table(restamped(EPOCH, range(400, 700))))
    earlier = readings(datetime(2021, 3, 1))
    assert read(tmp_path, table(LONG + earlier)) == expected(earlier + LONG)


@pytest.mark.parametrize("stretch", [LATE, range(650, 700)])
def test_rows_that_a_clock_may_have_moved_to_the_start_are_told_of(tmp_path, stretch):
    start = LONG[0][0]
    list(found := record(tmp_path, table(restamped(reset := start - timedelta(days=20), stretch))))
    assert f"from a start on {start:%Y-%m-%d} to {reset:%Y-%m-%d}" in found.tally.notes[0]
    list(found := record(tmp_path, table((LONG[:400] + LONG[300:])[::-1])))
    assert not found.tally.notes


def counted(rows, first_h=0):
    return table([(when, first_h + n, x) for n, (when, *_, x) in enumerate(rows)], header=("Time", "h", "x"))


@pytest.mark.parametrize("case", [*UNSET.values(), (LONG[300][0], LATE)], ids=[*UNSET, "twelve days slow"])
def test_a_sound_counter_outranks_the_dates(tmp_path, case):
    found = read(tmp_path, counted(restamped(*case)), columns=[HOURS, "x"])
    assert [hours for _, (hours, _) in found] == list(range(700))
    assert [n for n, (utc_s, _) in enumerate(found) if isnan(utc_s)] == [n for each in case[1:] for n in each]


def test_it_orders_files_too_unless_it_was_reset(tmp_path):
    def hours(first_h, later):
        files = counted(LONG, 5000), counted(later, first_h)
        return [hours for _, (hours, _) in read(tmp_path, *files, columns=[HOURS, "x"])][::700]

    assert hours(5700, readings(datetime(2022, 1, 1))) == [5000, 5700]
    assert hours(0, readings(datetime(2024, 8, 1))) == [5000, 0]


def log_of(amps):
    entries = [(when, "U", volts) for when, _, volts, _ in LONG] + [(LONG[n][0], "I", value) for n, value in amps]
    return "Time,Tag,Value\n" + "".join(f"{when},{tag},{value}\n" for when, tag, value in entries)


def test_a_condition_that_is_logged_when_it_changes_stands_but_one_that_stops_does_not(tmp_path):
    columns = [Column("U", "voltage"), Column("I", "current")]
    found = record(tmp_path, log_of([(0, 70), (500, 60)]), columns=columns)
    assert [amps for _, (_, amps) in found] == [70] * 500 + [60] * 200
    assert "history.hold_h" in found.tally.notes[0]
    stopped = read(tmp_path, log_of((n, 70) for n in range(100)), columns=columns)
    assert sum(not isnan(amps) for _, (_, amps) in stopped) == 108


@pytest.mark.parametrize("history", [TIMED, "[history]\n"], ids=["by time", "by the counter"])
def test_empty_cells_earn_the_key_that_holds_a_value(configure, tmp_path, history):
    rows = (f"{when},{n},1,{'' if 0 < n < 12 else 5}\n" for n, (when, *_) in enumerate(LONG[:40]))
    files, table = save(tmp_path, "t,h,A,T\n" + "".join(rows)), stack("A") + 'signals.temperature.column = "T"'
    list(found := StackSamples(configure(history + table), files))
    assert "'T' has no value in 11 of its stack's 40 rows" in found.tally.notes[0]
    held = StackSamples(configure(f"{history}hold_h = 12\n{table}"), files)
    assert [sample.temperature_c for _, sample in held] == [5] * 40


@pytest.mark.parametrize(
    "text",
    [
        "123:45:06",
        "123:45:06,0",
        "5.03:45:06",
        "5:03:45:06",
        "5 days, 3:45:06",
        "5d 3h 45m 6s",
        "T#5d_3h45m6s",
        "PT123H45M6S",
    ],
)
def test_test_time_is_a_duration(tmp_path, text):
    minutes = Column("h", "operating_hours", "min")
    [(_, values)] = read(tmp_path, f"h;x\n{text};1\n", columns=[minutes, "x"], time=None)
    assert values == pytest.approx([123 * 60 + 45.1, 1])


@pytest.mark.parametrize("first_h", [0, 100])
def test_a_duration_that_is_given_as_the_time_names_the_counters_key(tmp_path, first_h):
    with pytest.raises(Refusal, match=r"signals\.operating_hours"):
        read(tmp_path, "Time,x\n" + "".join(f"{first_h + n}:00:00,1\n" for n in range(50)), columns=["x"])
