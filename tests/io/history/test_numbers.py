from math import isfinite, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.core.errors import Refusal
from edge_agent.io.history.numbers import Numbers
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.units import Column
from tests.io.history.exports import read


def column(folder, cells, separator="\t", beside="0", wanted="x", **settings):
    text = f"x{separator}y\n" + "".join(f'"{cell}"{separator}"{beside}"\n' for cell in cells)
    return [values[0] for _, values in read(folder, text, columns=[wanted], time=None, **settings)]


@given(
    values=st.lists(st.integers(-(10**9), 10**9).map(lambda cents: cents / 100), min_size=1, max_size=8),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u202f"), (".", "'")]),
)
def test_every_locale_gives_the_number_back(tmp_path_factory, values, marks):
    cells = [f"{value:,.2f}".translate(dict(zip(b".,", marks, strict=True))) for value in values]
    assert column(tmp_path_factory.mktemp("numbers"), cells) == values


def test_words_are_missing_values(tmp_path):
    cells = ["307 No Data", "3.5 V", "Bad", "#DIV/0!", "-inf", "35 %", "−1.5V", "about 3", "1.2.3", "'4.5", "1-2", "-"]
    rows = read(tmp_path, "x;y\n" + "".join(f"{cell};0\n" for cell in cells), columns=["x", "y"], time=None)
    np.testing.assert_array_equal([x for _, (x, _) in rows], [nan, 3.5, *[nan] * 4, -1.5, nan, nan, 4.5, nan, nan])


@given(
    cents=st.integers(-(10**7), 10**7),
    form=st.sampled_from(["{s}{d:>12}", "{s} {d}", "{d}{m}", "{d} {m}", "{o}{d}{c}", "{u}\u00a0{d}", "{o}{d} A{c}"]),
    mark=st.sampled_from(".,"),
)
def test_a_sign_counts_wherever_it_stands(tmp_path_factory, cents, form, mark):
    signs = dict(zip("smocu", "--()−" if cents < 0 else ("+", "", "", "", ""), strict=True))
    cell = form.format(d=f"{abs(cents) / 100:.2f}".replace(".", mark), **signs)
    assert column(tmp_path_factory.mktemp("signs"), [cell]) == [cents / 100]


@pytest.mark.parametrize(
    ("kind", "unit", "cells", "value"),
    [
        ("current", "A", ["0.25", "250 mA", "250000µA", "0.00025 kA", "250 MA", "0.25 Amps", "2.5e-1 A"], 0.25),
        ("current", "mA", ["250", "0.25 A", "250 mA"], 250),
        ("voltage", "V", ["1,200.0 V", "1.2 kV", "1200 VDC"], 1200),
        ("temperature", "degC", ["-40 °F", "233.15 K", "-40℃", "- 40 deg C", "-40 ºC"], -40),
        ("temperature", "K", ["100 °C", "212 F"], 373.15),
        ("operating_hours", "h", ["1.5 day", "2160 min", "36 hours", "0.036 K"], 36),
        ("fuel_flow", "slpm", ["0.6 Nm³/h", "10000 sccm", "10 Nl/min", "600 NL/h"], 10),
        ("health", "Ω cm²", ["450 mΩ·cm²", "0.45 Ohm cm2", "0.45"], 0.45),
        ("health", "mbar", ["1.2 bar", "1200 mbar"], 1200),
        ("health", "m", ["2 mm", "0.002 m"], 0.002),
    ],
)
def test_each_cell_is_converted_by_its_own_unit(tmp_path, kind, unit, cells, value):
    text = "x\tn\n" + "".join(f"{cell}\t{n}\n" for n, cell in enumerate(cells))  # or a counter's rows are repeats
    rows = read(tmp_path, text, columns=[Column("x", kind, unit), "n"], time=None)
    assert [x for _, (x, _) in rows] == pytest.approx([value] * len(cells))


def test_a_unit_of_something_else_gives_no_value_and_is_named(tmp_path):
    with pytest.raises(Refusal, match=r"(?s)no rows of data.*'x' in 'V' were left out"):
        column(tmp_path, ["3 V"], wanted=Column("x", "current", "A"))


def test_without_a_wanted_unit_one_is_taken_as_it_stands_and_two_are_refused(tmp_path):
    assert column(tmp_path, ["450 mV", "460 mV"]) == [450, 460]
    with pytest.raises(Refusal, match=":3: a column has values in both mV and V"):
        column(tmp_path, ["950 mV", "1.02 V"])


@given(st.text("0123456789+-−().,eE 'mAV°\t", max_size=100))
def test_any_cell_gives_a_number_or_none(cell):
    (value,), words = Numbers([0], [Column("x", "current", "A")], {0: "."}, Tally()).read([cell])
    assert isfinite(value) == (bool(cell.strip()) and not words)


@pytest.mark.parametrize(
    ("cells", "how", "values"),
    [
        (["3,317"], {"separator": ";"}, [3.317]),
        (["3,317"], {"beside": "0,5"}, [3.317]),
        (["3,317"], {"beside": "0.5"}, [3317]),
        (["3,317"], {"decimal": "."}, [3317]),
        (["3.317"], {"decimal": ","}, [3317]),
        (["999,5", "1.000", "1.000,5"], {}, [999.5, 1000, 1000.5]),
        (["3,32", "3.317", "3,31"], {}, [3.32, 3.317, 3.31]),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_other_numbers(tmp_path, cells, how, values):
    assert column(tmp_path, cells, **how) == values


@pytest.mark.parametrize("beside", ["0", "1.234"])
def test_with_nothing_to_settle_them_they_are_refused(tmp_path, beside):
    with pytest.raises(Refusal, match=r"part0.csv:2: '3,317'.*decimal ="):
        column(tmp_path, ["3,317"], beside=beside)
