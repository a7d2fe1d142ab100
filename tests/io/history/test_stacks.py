"""Several stacks in the same columns."""

from datetime import datetime, timedelta
from random import Random

import pytest

from edge_agent.cli import main
from edge_agent.core.errors import Refusal
from edge_agent.io.history.samples import StackSamples
from tests.io.history.exports import save

TIMED = '[history]\ntime = { column = "t" }\n'
BY_RIG = 'stack = { column = "Rig" }\n'
STACK = """
[stacks.A]
model = "indicator"
end_of_life.health_below = 1
signals.health.column = "U"
"""
B = '[stacks.B]\nlike = "A"\n'
COUNT = 60


def volts(stack, n, apart=0.07):
    return round(3.3 - apart * stack - 1e-4 * n + Random(f"{stack} {n}").gauss(0, 0.002), 4)


def rows(stack, label, late_s=2, apart=0.07, first=0, count=COUNT):
    start = datetime(2025, 3, 3) + timedelta(seconds=stack * late_s)
    return [(start + n * timedelta(minutes=30), label, volts(stack, n, apart)) for n in range(first, first + count)]


def wide(body, name="Rig"):
    return f"t,{name},U\n" + "".join(f"{when},{label},{value}\n" for when, label, value in body)


def long(body, name="Rig"):
    lines = (f"{when},{label},{tag},{value}\n" for when, label, value in body for tag in ("U", "Other"))
    return f"t,{name},tag,value\n" + "".join(lines)


def unlabelled(body):
    return "t,U\n" + "".join(f"{when},{value}\n" for when, _, value in body)


@pytest.fixture
def healths(configure, tmp_path):
    def read(config, *files):
        read.samples, found = StackSamples(configure(config), save(tmp_path, *files)), {}
        for name, sample in read.samples:
            found.setdefault(name, []).append(sample.health)
        return found

    return read


BOTH = {name: [volts(stack, n) for n in range(COUNT)] for stack, name in enumerate("AB")}
ARRANGEMENTS = {
    "seconds apart": lambda form: [form(sorted(rows(0, "A") + rows(1, "B")))],
    "at the same time": lambda form: [form(sorted(rows(0, "A") + rows(1, "B", late_s=0)))],
    "evenly in turn": lambda form: [form(sorted(rows(0, "A") + rows(1, "B", late_s=900)))],
    "newest first": lambda form: [form(sorted(rows(0, "A") + rows(1, "B"), reverse=True))],
    "one after the other": lambda form: [form(rows(0, "A") + rows(1, "B"))],
    "shuffled": lambda form: [form(Random(1).sample(rows(0, "A") + rows(1, "B"), 2 * COUNT))],
    "a file each": lambda form: [form(rows(0, "A")), form(rows(1, "B"))],
    "joined exports": lambda form: [form(rows(0, "A")) + form(rows(1, "B"))],
}


@pytest.mark.parametrize("form", [wide, long])
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_rows_go_to_the_stack_that_they_name_or_are_refused(healths, arrangement, form):
    files = ARRANGEMENTS[arrangement](form)
    assert healths(TIMED + BY_RIG + STACK + B, *files) == BOTH
    with pytest.raises(Refusal, match=r"stack = \{ column = \"Rig\" \}|history.stack|column that names it"):
        healths(TIMED + STACK, *files)


def test_a_counter_orders_each_stacks_rows(healths):
    file = "h,Rig,U\n" + "".join(
        f"{n + 500 * k},{name},{volts(k, n)}\n" for n in range(COUNT) for k, name in enumerate("AB")
    )
    counted = STACK + 'signals.operating_hours.column = "h"\n'
    assert healths("[history]\n" + BY_RIG + counted + B, file) == BOTH
    with pytest.raises(Refusal, match="column 'Rig'"):
        healths(counted, file)


def test_other_names_other_stacks_and_absent_ones_are_accounted_for(healths):
    file = wide(sorted(rows(0, "01") + rows(1, "fc 2") + rows(2, "Spare"))) + "Total,,198\n"
    keys = 'stack = { column = "Rig", names = { A = "1", B = "FC2" } }\n'
    assert healths(TIMED + keys + STACK + B + '[stacks.C]\nlike = "A"', file) == BOTH
    tally = healths.samples.tally
    assert tally.summary() == {"rows read": 181, "rows dropped: other stack": 60, "rows dropped: not data": 1}
    assert tally.notes[0].startswith("no row is of stack 'C': column 'Rig' holds '01', 'fc 2', 'Spare'")


@pytest.mark.parametrize(
    ("file", "told"),
    [
        (wide(rows(0, "X")), "no row is of stack 'A'.* add names"),
        (wide(rows(0, "A"), "Bench"), "no column 'Rig'"),
        (wide(rows(0, "A", count=1) + rows(0, "", first=1)), ":3: this row and 59 more name no stack"),
        (wide(rows(0, "A")) + "t,U,Bench\n", ":62: a new header has no column 'Rig'"),
    ],
    ids=["other names", "no column", "named once", "column gone"],
)
def test_a_column_that_cannot_share_the_rows_out_is_refused(healths, file, told):
    with pytest.raises(Refusal, match=told):
        healths(TIMED + BY_RIG + STACK, file)


@pytest.mark.parametrize(
    ("file", "told"),
    [
        (wide(sorted(rows(0, "A") + rows(1, "B", apart=0))), "'Rig'"),
        (wide(sorted(row for n in range(7) for row in rows(n, n + 1, late_s=257))), "'Rig'"),
        (wide(rows(0, "S-17") + rows(0, "S-18", first=COUNT), "Serial No."), "'Serial No.'"),
        (
            wide(
                rows(0, "A", count=6000)
                + sorted(rows(0, "A", first=6000, count=6000) + rows(1, "B", first=6000, count=6000))
            ),
            "'Rig'",
        ),
        (long(sorted(rows(0, "A") + rows(1, "C", late_s=900, apart=0)), "Unit"), "'Unit'"),
        (unlabelled(sorted(rows(0, "A") + rows(1, "B"))), "rows come in groups"),
    ],
    ids=["alike", "numbered", "swapped", "added later", "named like units", "no label"],
)
def test_other_signs_of_several_stacks_are_refused_unless_the_user_knows_better(healths, file, told):
    with pytest.raises(Refusal, match=f"{told}.* one_stack = true"):
        healths(TIMED + STACK, file)
    assert healths(TIMED + "one_stack = true\n" + STACK, file)


def one_stack(label, name="Mode", value=lambda n: volts(0, n)):
    return wide([(when, label(n), value(n)) for n, (when, *_) in enumerate(rows(0, "", count=300))], name)


@pytest.mark.parametrize(
    "files",
    [
        [one_stack(lambda n: "RUN" if n % 50 > 9 else "HOT", value=lambda n: volts(n % 50 > 9, n))],
        [one_stack(lambda n: Random(n).choice(["OK", "WARN"]))],
        [one_stack(lambda n: Random(n).randrange(4), "Step", lambda n: volts(Random(n).randrange(4), n))],
        [one_stack(lambda n: n % 48, "Hour", lambda n: volts(n % 48 % 5, n))],
        [one_stack(lambda n: "on" if n % 2 else "off", "Stack")],
        [one_stack(lambda n: "A", "Unit") + one_stack(lambda n: "A", "Unit")],
        [unlabelled(rows(0, "")), unlabelled(rows(1, "", apart=0))],
        [unlabelled(sorted(row for n in range(5) for row in rows(n, "", apart=0)))],
    ],
    ids=["modes", "flicker", "set points", "calendar", "a switch", "repeated", "two loggers", "bursts"],
)
def test_what_one_stacks_export_may_well_hold_is_not_refused(healths, files):
    assert len(healths(TIMED + STACK, *files)["A"]) >= COUNT


def test_cells_reads_one_stacks_rows_in_the_unit_that_is_asked_for(configure, tmp_path, capsys):
    def cells(k, n):
        millivolts = [1010 - 100 * k - (1 + cell / 10) * n + Random(f"{cell} {n}").gauss(0, 1) for cell in range(5)]
        return ",".join(f"{each / 1000:.4f} V" if each > 1000 else f"{each:.1f} mV" for each in millivolts)

    body = "".join(f"{n},{name},{cells(k, n)}\n" for n in range(COUNT) for k, name in enumerate("AB"))
    [path] = save(tmp_path, "h,Rig,U1,U2,U3,U4,U5\n" + body)
    configure("[history]\n" + BY_RIG + STACK)
    flags = ["cells", str(path), "--time=h", "--columns=U?", "--below=0.6", "--at=50", f"--out={tmp_path / 'out.csv'}"]
    assert main(flags) == 2 and "both V and mV" in capsys.readouterr().err
    assert main([*flags, "--unit=V"]) == 2 and "column 'Rig'" in capsys.readouterr().err
    assert main([*flags, "--unit=V", "--stack=B", f"--config={tmp_path / 'agent.toml'}"]) == 0
    assert float((tmp_path / "out.csv").read_text().splitlines()[1].split(",")[1]) == pytest.approx(0.85, abs=0.002)
