import json
import tomllib
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.load import LARGEST_FILE, load_config
from edge_agent.config.toml import key_lines
from edge_agent.core.errors import Refusal

EXAMPLE = files("edge_agent.config").joinpath("example.toml").read_text(encoding="utf-8")


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("cells = 80", "cels = 80", "stacks.A.cels: unknown key; did you mean 'cells'?"),
        ("cells = 80", 'cells = "80"', "stacks.A.cells: should be a valid integer, without quotes"),
        ("cells = 80", "cells = true", "stacks.A.cells: should be a valid integer"),
        ('model = "sofc"', 'model = "SOFC"', "did you mean 'sofc'?"),
        ("poll_interval_s = 1.0", "poll_interval = 1.0", "did you mean 'poll_interval_s'?"),
        ("poll_interval_s = 1.0", "poll_interval_s = 0.001", "greater than or equal to 0.02"),
        ("poll_interval_s = 1.0", "poll_interval_s = nan", "finite"),
        ("poll_interval_s = 1.0", "poll_interval_s = 1,5", "write decimals with a point"),
        ('state_dir = "state"', r'state_dir = "C:\Users\state"', "single quotes"),
        ('source = "plc"', "source = “plc”", "straight quotes"),
        ('source = "plc"', 'source = "PLC1"', "did you mean 'plc'?"),
        ("temperature_c = 750", "temperature_c = 1023", "should be from 450 to 1000 degC"),
        ("cell_area_cm2 = 400", "cell_area_cm2 = 0.04", "give one cell's area in cm2"),
        ("voltage_loss_percent = 10", "voltage_v = 0.7", "give the whole stack's voltage"),
        ("voltage_loss_percent = 10", "voltage_rise_percent = 10", "is no limit for a fuel cell"),
        ("alarm_h = 1000", "alarm_h = 5000", "the warning comes first"),
        ("holding = 2,", "holding = 400003,", "a manual's 400003 is holding = 2"),
        ('unit = "degC"', 'unit = "C"', "choose from degC, K, degF"),
        ('order = "ABCD"', 'order = "ABDC"', "did you mean"),
        ('holding = 2, type = "float32"', 'node = "ns=2;i=17"', "speaks modbus-tcp, so give holding or input"),
        ('# forecast = { method = "adaptive"', 'forecast = { method = "adaptiv"', "did you mean 'adaptive'?"),
        ("# parameters = { fuel = { H2 = 0.97", "parameters = { fuel = { H2 = 97", "should add up to 1"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_its_remedy(configure, right, wrong, message):
    with pytest.raises(Refusal) as refused:
        configure(EXAMPLE.replace(right, wrong, 1))
    (line,) = [line for line in str(refused.value).splitlines() if message in line]
    assert f"agent.toml:{line_of(EXAMPLE, right)}: " in line


def test_all_mistakes_are_named_at_once_in_the_order_of_the_file(configure):
    wrongs = {"state_dir =": "statedir =", "port = 502": "port = 0", "cells = 80": "cells = 0", '"int16"': '"int"'}
    text = EXAMPLE
    for right, wrong in wrongs.items():
        text = text.replace(right, wrong, 1)
    with pytest.raises(Refusal) as refused:
        configure(text)
    lines = [int(line.partition("agent.toml:")[2].partition(":")[0]) for line in str(refused.value).splitlines()]
    assert lines == [line_of(EXAMPLE, right) for right in wrongs]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_is_read_as_typed(tmp_path, encoding):
    text = EXAMPLE.replace("[stacks.A]", '[stacks."Süd"]  # —–— Größe').replace('"Temperature"', '"Größe °C"')
    (tmp_path / "agent.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    config = load_config(tmp_path / "agent.toml")
    assert config.stacks["Süd"].signals.temperature.column == "Größe °C"
    assert config.agent.state_dir == tmp_path / "state"


def test_a_stray_byte_in_a_comment_changes_no_name(tmp_path):
    (tmp_path / "agent.toml").write_bytes(b"# 750 \xb0C\n" + EXAMPLE.replace("[stacks.A]", '[stacks."Süd"]').encode())
    assert list(load_config(tmp_path / "agent.toml").stacks) == ["Süd"]


@pytest.mark.parametrize(("name", "encoding"), [("Батарея", "cp1251"), ("电堆", "gbk"), ("堆1", "gbk")])
def test_another_code_page_is_refused_where_it_would_change_a_name(tmp_path, name, encoding):
    path = tmp_path / "agent.toml"
    path.write_bytes(EXAMPLE.replace("[stacks.A]", f"[stacks.A]  # {name}").encode(encoding))
    assert list(load_config(path).stacks) == ["A"]
    path.write_bytes(EXAMPLE.replace("[stacks.A]", f'[stacks."{name}"]').encode(encoding))
    with pytest.raises(Refusal, match=f"agent.toml:{line_of(EXAMPLE, '[stacks.A]')}: .* save the file as UTF-8"):
        load_config(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "there is no stack"), ("#" * (LARGEST_FILE + 1), "at most 4 MiB"), ("a = " + "[" * 5000, "nested")],
    ids=["empty", "huge", "deep"],
)
def test_what_is_no_configuration_is_refused(configure, text, message):
    with pytest.raises(Refusal, match=message):
        configure(text)


values = st.recursive(
    st.one_of(st.integers(), st.booleans(), st.floats().map(repr).map(float), st.text(max_size=5)),
    lambda inner: st.one_of(st.lists(inner, max_size=3), st.dictionaries(st.text(max_size=4), inner, max_size=3)),
    max_leaves=6,
)


def as_toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{as_toml(key)} = {as_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "")


@given(st.lists(values, max_size=5))
def test_each_key_is_found_on_its_line_whatever_stands_before_it(some):
    text = "[table]  # [x] = '\n" + "".join(f"key{n} = {as_toml(value)}\n" for n, value in enumerate(some))
    assert len(tomllib.loads(text)["table"]) == len(some)
    assert [key_lines(text)["table", f"key{n}"] for n in range(len(some))] == list(range(2, 2 + len(some)))


def paths(table, above=()):
    for key, value in table.items():
        yield *above, key
        if isinstance(value, dict):
            yield from paths(value, (*above, key))


@pytest.mark.parametrize("path", [*paths(tomllib.loads(EXAMPLE))], ids=".".join)
def test_any_value_in_any_place_is_taken_or_refused_with_a_line(configure, path):
    for value in (True, -1, 1e308, 2**62, "", "\0", "~nobody/x", [], [{}], {}, {"x": []}):
        whole = table = tomllib.loads(EXAMPLE)
        for key in path[:-1]:
            table = table[key]
        table[path[-1]] = value
        try:
            configure("\n".join(f"{key} = {as_toml(inner)}" for key, inner in whole.items()))
        except Refusal as refusal:
            assert all("agent.toml:" in line for line in str(refusal).splitlines())
