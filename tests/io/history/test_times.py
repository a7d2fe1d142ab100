"""Forms of time, the order of day and month, and daylight saving."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from edge_agent.config.history import HistorySettings, TimeColumn
from edge_agent.core.errors import Refusal
from edge_agent.io.history.timestamps import EVIDENT
from edge_agent.io.history.utc import UtcReader
from tests.io.history.exports import COLUMNS, expected, read, readings, record, table

MOMENT = datetime(2024, 3, 19, 15, 4, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-19T16:04:05+01:00",
        "2024-03-19T15:04:05.0000000Z",
        "2024-03-19 03:04:05 PM",
        "2024-03-19 10:04:05 -0500",
        "2024-03-19 16:04:05 CET",
        "2024-03-19 15.04.05",
        "2024/3/19 下午 3:04:05",
        "2024. 3. 19. 오후 3:04:05",
        "2024年3月19日 15:04:05",
        "DT#2024-03-19-15:04:05",
        "19-Mar-24 15:04:05",
        "19MAR2024:15:04:05",
        "19. März 2024, 15:04:05 Uhr",
        "mar. 19 mars 2024 15:04:05",
        "19 de marzo de 2024 3:04:05 p. m.",
        "March 19th, 2024 at 3:04:05pm",
        "Tue Mar 19 11:04:05 EDT 2024",
        "Tue Mar 19 2024 20:34:05 GMT+0530 (India Standard Time)",
        "15:04:05 19-MAR-2024",
        "20240319T150405Z",
        "20240319150405",
        "2024_03_19_15_04_05",
        "638464574450000000",  # .NET
        "1710860645",
        "1710860645000000000",
        "3793705445.000",  # LabVIEW
        "133553342450000000",  # Windows
        "45370.62784",  # Excel
        "45370627835,6481",  # Siemens
    ],
)
def test_forms_of_one_moment(text):
    assert UtcReader(TimeColumn(column="t"), EVIDENT).utc_s(text) == pytest.approx(MOMENT.timestamp(), abs=1e-3, rel=0)


@pytest.mark.parametrize("text", ["", "12", "2024-02-30 10:00", "2024-03-19 25:00", "2024-03-19 3:04 nachm.", "nan"])
def test_what_is_no_time_is_not_guessed(text):
    with pytest.raises(ValueError):
        UtcReader(TimeColumn(column="t"), EVIDENT).utc_s(text)


LOCAL = ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H.%M.%S", "%m-%d-%y %H:%M", "%y/%m/%d %H:%M"]


@given(start=st.dates(datetime(2001, 1, 1).date(), datetime(2045, 1, 1).date()), stamp=st.sampled_from(LOCAL))
def test_a_few_days_in_a_row_settle_the_order_of_any_date(tmp_path_factory, start, stamp):
    rows = readings(datetime(start.year, start.month, start.day), count=18)
    assert read(tmp_path_factory.mktemp("days"), table(rows, stamp)) == expected(rows)


ONE_DAY = readings(datetime(2024, 6, 3), timedelta(hours=1), 20)
MONTHLY = [(datetime(2024, month, 1), 1.5, 2.5, 3.5) for month in range(1, 13)]


@pytest.mark.parametrize("rows", [ONE_DAY, MONTHLY])
def test_dates_that_cannot_tell_need_the_key(tmp_path, rows):
    with pytest.raises(Refusal, match=r"part0.csv:2: .*date_order"):
        read(tmp_path, table(rows, LOCAL[0]))
    assert read(tmp_path, table(rows, LOCAL[0]), time={"date_order": "DMY"}) == expected(rows)


def test_another_file_may_settle_the_order_and_each_may_have_its_own(tmp_path):
    june, july = readings(datetime(2024, 6, 20), count=3), readings(datetime(2024, 7, 20), count=3)
    assert read(tmp_path, table(june, LOCAL[1]), table(ONE_DAY, LOCAL[1])) == expected(ONE_DAY + june)
    assert read(tmp_path, table(june, LOCAL[1]), table(july, LOCAL[0])) == expected(june + july)


def test_an_order_found_from_continuity_alone_is_noted(tmp_path):
    found = record(tmp_path, table(readings(count=10), LOCAL[0]))
    assert list(found) == expected(readings(count=10))
    assert "day first" in found.tally.notes[0]


def test_dates_that_contradict_the_order_are_refused(tmp_path):
    with pytest.raises(Refusal, match="not a date in the order MDY"):
        read(tmp_path, table(stamp=LOCAL[0]), time={"date_order": "MDY"})
    # As when a spreadsheet has taken the first twelve days for months, and left the rest as text.
    swapped = table(stamp=lambda when: when.strftime("%Y-%d-%m %H:%M" if when.day <= 12 else LOCAL[0]))
    with pytest.raises(Refusal, match="swapped day and month"):
        read(tmp_path, swapped)


@pytest.mark.parametrize("time", [{}, {"column": "Day"}, {"date_column": "Day"}])
def test_date_and_time_in_two_columns(tmp_path, time):
    assert read(tmp_path, table(stamp="%d/%m/%Y,%I:%M %p", header=("Day", "Time", *COLUMNS)), time=time) == expected()


@pytest.mark.parametrize(
    ("stamp", "remedy"), [("%H:%M", "date_column"), ("%j", "operating_hours"), ("day %j of %Y %Hh", "format")]
)
def test_a_column_that_holds_no_dates_names_the_remedy(tmp_path, stamp, remedy):
    with pytest.raises(Refusal, match=f"part0.csv:2: .*{remedy}"):
        read(tmp_path, table(stamp=stamp))


def test_times_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    with pytest.raises(Refusal, match=r"part0\.csv:2: '1\.71791E\+12' has lost its last digits"):
        read(tmp_path, table(stamp=lambda when: f"{1000 * when.replace(tzinfo=UTC).timestamp():.5E}"))


@pytest.mark.parametrize("direction", [1, -1])
def test_twelve_hours_without_am_or_pm_are_refused_though_no_two_stamps_are_equal(tmp_path, direction):
    rows = readings(step=timedelta(minutes=17), count=200)[::direction]
    with pytest.raises(Refusal, match="without AM or PM"):
        read(tmp_path, table(rows, "%Y-%m-%d %I:%M"))


def test_an_hour_counter_is_not_taken_for_excel_days(tmp_path):
    with pytest.raises(Refusal, match="operating_hours"):
        read(tmp_path, "Time (h),x\n45000,1\n45001,2\n", columns=["x"], time={"column": "Time (h)"})


def test_a_format_reads_the_rest(tmp_path):
    assert read(tmp_path, table(stamp="day %j of %Y %Hh"), time={"format": "day %j of %Y %Hh"}) == expected()


CHANGES = {
    "Europe/Berlin": datetime(2024, 10, 26, 18),
    "America/Chicago": datetime(2024, 11, 3),
    "Australia/Sydney": datetime(2024, 4, 6, 8),
    "Europe/London": datetime(2024, 3, 30, 18),  # spring
}


def local(zone, minutes):
    rows = readings(CHANGES[zone], timedelta(minutes=minutes), 14 * 60 // minutes)
    return rows, [(when.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).replace(tzinfo=None), *v) for when, *v in rows]


@pytest.mark.parametrize("zone", CHANGES)
@pytest.mark.parametrize("minutes", [7, 30, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_is_resolved_by_row_order(tmp_path, zone, minutes, direction):
    rows, on_the_wall = local(zone, minutes)
    assert read(tmp_path, table(on_the_wall[::direction]), time={"zone": zone}) == expected(rows)


def test_rows_sorted_by_local_time_are_resolved_too(tmp_path):
    rows, on_the_wall = local("Europe/Berlin", 30)
    content = table(sorted(on_the_wall, key=lambda row: row[0]))
    assert read(tmp_path, content, time={"zone": "Europe/Berlin"}) == expected(rows)


@pytest.mark.parametrize("zone", list(CHANGES)[:3])
@pytest.mark.parametrize("minutes", [7, 60])
def test_a_repeated_hour_without_a_zone_asks_for_one(tmp_path, zone, minutes):
    with pytest.raises(Refusal, match=r"daylight saving.*zone ="):
        read(tmp_path, table(local(zone, minutes)[1]))


def test_a_time_that_the_zone_skipped_is_refused(tmp_path):
    with pytest.raises(Refusal, match="never was in Europe/London"):
        read(tmp_path, table(local("Europe/London", 30)[0]), time={"zone": "Europe/London"})


@pytest.mark.parametrize(
    ("table", "remedy"),
    [
        ({"time": {"column": "t", "zone": "Europe/Berln"}}, "did you mean 'Europe/Berlin'"),
        ({"time": {"column": "t", "zone": "Europe"}}, "not a time zone"),
        ({"time": {"column": "t", "format": "dd/MM/yyyy"}}, "year, month and day"),
        ({"time": {"column": "t", "format": "%d/%m/%Y %I:%M"}}, "needs %p"),
        ({"encoding": "base64"}, "not an encoding"),
    ],
)
def test_wrong_settings_name_the_remedy(table, remedy):
    with pytest.raises(ValidationError, match=remedy):
        HistorySettings.model_validate(table)
