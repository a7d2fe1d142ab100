"""One small record, and the means to save it in other forms and read it back."""

import io
from datetime import UTC, datetime, timedelta

import openpyxl

from edge_agent.config.history import HistorySettings
from edge_agent.io.history.record import Record
from edge_agent.io.history.units import Column

COLUMNS = ["Amps", "Volts", "Wärme (°C)"]
HOURS = Column("h", "operating_hours", "h")
ISO = "%Y-%m-%d %H:%M:%S"


def readings(start=datetime(2024, 6, 9, 6), step=timedelta(hours=5), count=40):
    return [(start + n * step, 98.5 + n % 7, round(61.25 - n / 100, 2), 0.75 + n) for n in range(count)]


ROWS = readings()


def expected(rows=ROWS):
    return [(when.replace(tzinfo=UTC).timestamp(), values) for when, *values in rows]


def table(rows=ROWS, stamp=ISO, separator=",", number=str, header=("Time", *COLUMNS)):
    spell = stamp if callable(stamp) else lambda when: when.strftime(stamp)
    lines = [header] * bool(header) + [[spell(when), *map(number, values)] for when, *values in rows]
    return "".join(separator.join(line) + "\n" for line in lines)


def one_tag(place, rows=ROWS):
    return table([(row[0], row[place]) for row in rows], header=("Time", COLUMNS[place - 1]))


def comma(value):
    return str(value).replace(".", ",")


def save(folder, *contents):
    paths = [folder / f"part{n}.csv" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def record(folder, *contents, columns=COLUMNS, time=(), **settings):
    """`time` has further keys of history.time, or is None for no time column."""
    timing = {} if time is None else {"time": {"column": "Time", **dict(time)}}
    wanted = [each if isinstance(each, Column) else Column(each) for each in columns]
    settings = HistorySettings.model_validate(settings | timing)
    return Record(save(folder, *contents), wanted, settings)


def read(folder, *contents, **how):
    return list(record(folder, *contents, **how))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()
