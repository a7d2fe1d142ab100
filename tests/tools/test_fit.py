"""`fit`, judged by what it prints. The PEM curve is written out here, apart from the agent's model."""

import re
import tomllib

import numpy as np
import pytest

from edge_agent.cli import main
from edge_agent.tools.fit.points import MOST_POINTS, Recording, read_series

PLANTED = {
    "tafel_v_per_k": 1.1e-4,
    "exchange_a_cm2": 1.5e-3,
    "resistance_ohm_cm2": 0.1,
    "concentration_v_per_k": 2e-4,
    "limiting_a_cm2": 1.6,
}
SIGNALS = """
end_of_life = { voltage_loss_percent = 10 }
signals.current = { column = "I_A" }
signals.voltage = { column = "Ustack_V" }
signals.temperature = { column = "T" }
signals.operating_hours = { column = "h" }
"""
PEM = '[stacks.S]\nmodel = "pemfc"\ncells = 5\ncell_area_cm2 = 100\nrated = { current_a = 70, temperature_c = 54 }'
PEM += SIGNALS
SOFC = '[stacks.S]\nmodel = "sofc"\ncells = 5\ncell_area_cm2 = 100\nrated = { current_a = 40, temperature_c = 750 }'
SOFC += SIGNALS


def pem_v(p, amps, health=0.0, celsius=54.0):
    p = {"open_circuit_v": 1.0, "concentration_v_per_k": 9e-5, "limiting_a_cm2": 2.8} | p
    j, kelvin = amps / 100, celsius + 273.15
    activation = p["tafel_v_per_k"] * kelvin * np.log(j / p["exchange_a_cm2"])
    transport = -p["concentration_v_per_k"] * kelvin * np.log(1 - j / (p["limiting_a_cm2"] * (1 - health)))
    return p["open_circuit_v"] - activation - p["resistance_ohm_cm2"] * (1 + health) * j - transport


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def measured(tmp_path, rng):
    def save(name, amps, cell_v, noise_v=2e-4, **more):
        columns = {"I_A": amps, "Ustack_V": 5 * (cell_v + rng.normal(0, noise_v, len(amps))), **more}
        rows = np.column_stack(list(columns.values()))
        np.savetxt(tmp_path / name, rows, delimiter=",", header=",".join(columns), comments="")
        return tmp_path / name

    return save


@pytest.fixture
def fit(tmp_path, capsys, configure):
    """Gives the printed parameters and the whole text, having checked that it can be pasted."""

    def run(config, *files, parameters=""):
        configure(config + parameters)
        assert main(["fit", str(tmp_path / "agent.toml"), *map(str, files)]) == 0
        text = capsys.readouterr().out
        configure(config + text)
        [stack] = tomllib.loads(text)["stacks"].values()
        return stack["parameters"], text

    return run


def reported(pattern, text):
    return [float(found) for found in re.findall(pattern, text)]


def test_curves_at_three_ages_give_the_planted_parameters_and_healths(fit, measured):
    amps, healths = np.linspace(3, 120, 150), [0.15, 0.0, 0.08]
    found, text = fit(PEM, *(measured(f"{h}.csv", amps, pem_v(PLANTED, amps, h)) for h in healths))
    assert found == pytest.approx(PLANTED, rel=0.05)
    assert reported(r"at health (\S+)", text) == pytest.approx(healths, abs=0.005)
    assert reported(r"below: (\S+) mV", text) == pytest.approx([0.2] * 3, abs=0.04)
    assert "open_circuit_v keeps its default" in text and "rated 54 degC was used" in text
    bounds = re.findall(r"(?m)^(\w+) = .*95 %: (\S+) to (\S+)", text)
    assert sum(float(low) <= PLANTED[name] <= float(high) for name, low, high in bounds) >= 4


def test_a_stack_is_fitted_to_its_own_rows_of_a_shared_table(fit, measured):
    amps, rigs = np.linspace(2, 110, 200).repeat(2), np.tile([1, 2], 200)
    file = measured("both.csv", amps, pem_v(PLANTED, amps, health=0.3 * (rigs - 1)), T=amps * 0 + 54, Rig=rigs)
    _, text = fit('history.stack = { column = "Rig", names.S = "2" }\n' + PEM, file)
    _, alone = fit(PEM, measured("both.csv", amps[::2], pem_v(PLANTED, amps[::2], health=0.3), T=amps[::2] * 0 + 54))
    shared, own = (tomllib.loads(each)["stacks"]["S"]["parameters"] for each in (text, alone))
    assert shared == pytest.approx(own, rel=0.1)


def test_a_loss_at_every_load_does_not_bend_the_parameters(fit, measured):
    amps, healths = np.linspace(3, 120, 100), [0.0, 0.1]
    found, text = fit(PEM, *(measured(f"{h}.csv", amps, pem_v(PLANTED, amps, h) - 0.2 * h) for h in healths))
    assert found == pytest.approx(PLANTED, rel=0.05)
    assert reported(r"even loss of (\S+) mV", text) == pytest.approx([20], abs=0.5)


def test_a_voltage_that_rises_with_temperature_gives_no_absurd_values(fit, measured, rng):
    amps, celsius = rng.uniform(5, 115, 300), rng.uniform(45, 75, 300)
    found, text = fit(PEM, measured("warm.csv", amps, pem_v(PLANTED, amps) + 5e-4 * (celsius - 54), T=celsius))
    assert "open_circuit_v" not in found and "implausible" in text
    assert found.get("limiting_a_cm2", 2.8) > 1.15


def test_history_with_drifting_health_stops_and_spikes(fit, measured, rng):
    hours = np.arange(3000.0)
    amps, celsius = rng.uniform(5, 115, 3000), rng.uniform(45, 75, 3000)
    planted = PLANTED | {"open_circuit_v": 1.05}
    cell_v = pem_v(planted, amps, 0.2 * (hours / 3000) ** 2, celsius)
    cell_v[::97] -= 0.15
    amps[1000:1050], cell_v[1000:1050] = 0, 0.98
    found, text = fit(PEM, measured("log.csv", amps, cell_v, T=celsius, h=hours))
    assert found == pytest.approx(planted, rel=0.05)
    assert reported(r"at health \S+ to (\S+)", text) == pytest.approx([0.2], abs=0.005)


def test_a_short_curve_leaves_the_bend_at_its_default(fit, measured):
    amps = np.linspace(3, 30, 60)
    found, _ = fit(PEM, measured("short.csv", amps, pem_v(PLANTED, amps), noise_v=1e-3))
    assert "tafel_v_per_k" in found and not {"limiting_a_cm2", "concentration_v_per_k"} & found.keys()
    assert pem_v({"resistance_ohm_cm2": 0.12 / 0.7} | found, amps) == pytest.approx(pem_v(PLANTED, amps), abs=2e-3)


def test_sensor_noise_and_glitches_at_constant_load_determine_nothing(fit, measured, rng):
    hours, amps = np.arange(2000.0), rng.normal(70, 0.5, 2000)
    amps[10::9] = 20
    found, text = fit(PEM, measured("log.csv", amps, pem_v(PLANTED, 70.0, hours / 20_000), h=hours))
    assert found == {}
    assert "determine no parameter" in text


def test_an_sofc_gives_its_planted_parameters_and_keeps_the_configured_ones(fit, measured, configure, rng):
    fuel = "fuel = { CH4 = 0.3, H2O = 0.7 }"
    plant = configure(f"{SOFC}parameters = {{ {fuel}, activation_energy_j_mol = 65e3, voltage_offset_v = -0.04 }}")
    model, hours = plant.stacks["S"].physics(), np.arange(600.0)
    amps, celsius = rng.uniform(10, 45, 600), rng.uniform(720, 780, 600)
    states = zip(amps, celsius + 273.15, 0.3 + hours / 10_000, strict=True)
    cell_v = np.array([model.cell_voltage(model.load(a), kelvin, asr) for a, kelvin, asr in states])
    file = measured("log.csv", amps, cell_v, noise_v=1e-3, T=celsius, h=hours)
    found, _ = fit(SOFC, file, parameters=f"parameters = {{ {fuel} }}")
    assert found.pop("fuel") == {"CH4": 0.3, "H2O": 0.7}
    assert found == pytest.approx({"activation_energy_j_mol": 65e3, "voltage_offset_v": -0.04}, rel=0.02)


def test_data_that_the_model_cannot_follow_are_called_a_poor_fit(fit, measured):
    amps = np.linspace(5, 100, 50)
    assert "poor fit" in fit(PEM, measured("rising.csv", amps, 0.5 + amps / 300))[1]


def test_names_stay_text(fit, measured):
    amps, name = np.linspace(3, 120, 30), '"Süd \\"1\\".x"'
    _, text = fit(PEM.replace("stacks.S", f"stacks.{name}"), measured("a\u2028b.csv", amps, pem_v(PLANTED, amps)))
    assert list(tomllib.loads(text)["stacks"]) == ['Süd "1".x']


def test_a_long_history_is_thinned_but_keeps_its_one_sweep(configure, measured):
    amps = np.full(12_000, 70.0)
    amps[6000:6040] = np.linspace(5, 60, 40)
    file, config = measured("log.csv", amps, pem_v(PLANTED, amps), h=np.arange(12_000) / 10), configure(PEM)
    [series] = read_series("S", config.stacks["S"], config.history, [Recording.of(file, config.history, ["I_A"])])
    assert len(series.points) == MOST_POINTS
    assert sum(point.load.density_a_cm2 < 0.65 for point in series.points) == 40


@pytest.mark.parametrize(
    ("content", "cause"),
    [("I_A,U\n1,2\n", "no column 'Ustack_V'"), ("I_A,Ustack_V\n" + "-50,3.3\n" * 20, "20 current out of range")],
)
def test_useless_files_are_refused(tmp_path, configure, capsys, content, cause):
    configure(PEM)
    (tmp_path / "curve.csv").write_text(content)
    assert main(["fit", str(tmp_path / "agent.toml"), str(tmp_path / "curve.csv")]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out


def curve(file):
    """From 0.05 to 1 A/cm2."""
    volts, amps = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(5, 6), unpack=True)
    within = (amps >= 5) & (amps <= 100)
    return amps[within], volts[within] / 5


@pytest.mark.parametrize("age", ["000", "515", "991"])
def test_each_curve_of_fc1_is_reproduced_within_2_mv(fit, data, age):
    file = data / f"phm2014/FC1_Pola_T{age}.csv"
    amps, cell_v = curve(file)
    assert np.sqrt(np.mean((pem_v(fit(PEM, file)[0], amps) - cell_v) ** 2)) < 2e-3


def test_the_curves_of_fc1_share_their_parameters_within_2_mv(fit, data):
    files = sorted(data.glob("phm2014/FC1_Pola_T*.csv"))
    found, text = fit(PEM, *files)
    healths, even_mv = reported(r"at health (\S+)", text), [0, *reported(r"even loss of (\S+) mV", text)]
    assert 0 == healths[0] < healths[1] < healths[2]
    for file, health, loss_mv in zip(files, healths, even_mv, strict=True):
        amps, cell_v = curve(file)
        assert np.sqrt(np.mean((pem_v(found, amps, health) - loss_mv / 1e3 - cell_v) ** 2)) < 2e-3
