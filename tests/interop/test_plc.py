"""The agent's sources against controllers built on libmodbus and node-opcua, with mbpoll as the witness."""

import asyncio
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from edge_agent.config.signals import Target
from edge_agent.io.sources.base import Beat, LinkError
from edge_agent.io.sources.opcua import security
from tests.io.sources.support import first_values, indicators, opened, values
from tests.support import AGENT, edge_agent, until

pytestmark = pytest.mark.interop
HERE = Path(__file__).parent


@pytest.fixture
def start():
    """Starts a program that is ended with the test, and waits for it to print `ready`."""
    with ExitStack() as programs:

        def run(*command, ready="ready"):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            process = programs.enter_context(subprocess.Popen(list(map(str, command)), text=True, **pipes))
            programs.callback(process.kill)
            said = []
            for line in process.stdout:
                if ready in line:
                    return psutil.Process(process.pid)
                said.append(line)
            pytest.fail(f"{command[0]} ended: {''.join(said)}")

        yield run


@pytest.fixture(scope="module")
def libmodbus_plc(tmp_path_factory):
    program = tmp_path_factory.mktemp("libmodbus") / "plc"
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libmodbus"], text=True).split()
    subprocess.run(["cc", "-Wall", HERE / "plc.c", "-o", program, *flags], check=True)
    return program


@pytest.fixture(params=["modbus-tcp", "modbus-rtu", "modbus-rtu-over-tcp"])
def modbus(request, start, libmodbus_plc, free_port, tmp_path):
    """The source's table, and a function that runs mbpoll on the same controller."""
    port, ours, theirs = free_port(), tmp_path / "ours", tmp_path / "theirs"
    table = f"[sources.plc]\nprotocol = '{request.param}'\nmax_gap_registers = 100\n"
    serial = f"port = '{ours}'\nparity = 'N'\n"
    table += serial if request.param == "modbus-rtu" else f"host = '127.0.0.1'\nport = {port}\n"
    if request.param == "modbus-tcp":
        start(libmodbus_plc, "tcp", port)
        link = ["-m", "tcp", "-p", str(port), "127.0.0.1"]
    else:
        start("socat", "-d", "-d", *(f"pty,raw,echo=0,link={end}" for end in (ours, theirs)), ready="starting data")
        start(libmodbus_plc, "rtu", theirs)
        link = ["-m", "rtu", "-P", "none", str(ours)]
    gateway = None
    if request.param == "modbus-rtu-over-tcp":  # a transparent serial gateway
        listen = f"tcp-listen:{port},bind=127.0.0.1,reuseaddr,fork"
        gateway = start("socat", "-d", "-d", "-t", "0", listen, f"file:{ours},raw,echo=0", ready="listening")

    def mbpoll(options, *written):
        if gateway:  # or it would take mbpoll's reply off the line
            psutil.wait_procs(gateway.children(), timeout=30)
        command = ["mbpoll", "-0", "-1", "-o", "5", *options.split(), *link, "--", *map(str, written)]
        return [
            float(value)
            for value in re.findall(r"^\[\d+\]:\s+(\S+)", subprocess.check_output(command, text=True), re.M)
        ]

    return table, mbpoll


async def test_we_read_what_mbpoll_wrote_and_reads(modbus, configure):
    table, mbpoll = modbus
    mbpoll("-r 20 -t 4:float", 749.5)  # low word first, unless -B
    mbpoll("-r 22 -t 4:int -B", -1234567)
    mbpoll("-r 99 -t 4", 65535)
    seen = [*mbpoll("-r 0 -t 4:float -B"), *mbpoll("-r 10 -t 3")]
    stacks = indicators(
        "holding = 0, type = 'float32'",
        "input = 10, type = 'uint16'",
        "holding = 20, type = 'float32', order = 'CDAB'",
        "holding = 22, type = 'int32'",
        "holding = 99, type = 'int16'",
        "holding = 100, type = 'int16'",
    )
    async with opened(configure(table + stacks)) as (source,):
        assert await first_values(source) == [
            *seen,
            749.5,
            -1234567,
            -1,
            "holding 100 is refused: illegal data address",
        ]
    assert seen == [140.25, 6265]


async def test_mbpoll_reads_what_we_wrote(modbus, configure):
    table, mbpoll = modbus
    async with opened(configure(table + indicators("holding = 0, type = 'float32'"))) as (source,):
        await source.write(
            [
                (Target(holding=30, type="float32"), 1234.5),
                (Target(holding=32, type="int32", order="CDAB"), 200_000),
                (Target(holding=34, type="int16"), 200_000),
                (Target(holding=35, type="uint16"), Beat(65_537)),
            ]
        )
    assert mbpoll("-r 30 -t 4:float -B") == [1234.5]
    assert mbpoll("-r 32 -t 4:int") == [200_000]
    assert mbpoll("-r 34 -t 4 -c 2") == [32767, 1]


async def test_bits_and_single_writes_agree_with_mbpoll(modbus, configure):
    table, mbpoll = modbus
    mbpoll("-r 3 -t 0", *(pattern := [1, 0, 1, 1, 0, 0, 0, 1, 1, 0]))
    stacks = indicators(*(f"coil = {3 + n}" for n in range(10)), "discrete = 8", "discrete = 9")
    async with opened(configure(f"{table}write_function = 6\n{stacks}")) as (source,):
        assert await first_values(source) == [*pattern, 0, 1]
        await source.write([(Target(holding=30, type="float32"), 1234.5), (Target(coil=4), 1), (Target(coil=5), 0)])
    assert mbpoll("-r 30 -t 4:float -B") == [1234.5] and mbpoll("-r 3 -t 0 -c 3") == [1, 1, 0]


async def test_members_of_node_opcuas_structures(start, free_port, configure, tmp_path):
    start("node", HERE / "structures.js", port := free_port(), tmp_path / "plc")
    fields = {"Name": None, "Stack.Amps": 140.25, "Stack.Cells[1].Volts": 0.5, "Stack.Word": 73, "Hours": 2**40}
    stacks = indicators(*(f"node = 'nsu=urn:example:plc;s=Site', field = '{field}'" for field in fields))
    source = f"[sources.plc]\nprotocol = 'opcua'\nendpoint = 'opc.tcp://127.0.0.1:{port}'\ntimeout_s = 20\n"
    async with opened(configure(source + stacks)) as (source,):
        name, *numbers = await first_values(source)
    assert name.endswith("holds a String, not a single number") and numbers == list(fields.values())[1:]


@pytest.mark.parametrize("modbus", ["modbus-tcp"], indirect=True)
async def test_the_running_agent_writes_remaining_life_back(modbus, configure, start, free_port, tmp_path):
    table, mbpoll = modbus
    configure(f"""
        agent.poll_interval_s = 0.02
        opcua_server.endpoint = "opc.tcp://127.0.0.1:{free_port()}"
        {table}
        [stacks.A]
        model = "indicator"
        source = "plc"
        end_of_life.health_above = 10000
        forecast = {{ method = "ols", window_h = 20 }}
        signals.operating_hours = {{ holding = 20, type = "uint16" }}
        signals.health = {{ holding = 21, type = "int16", sentinels = [32767] }}
        write_back.rul_p50 = {{ holding = 30, type = "uint16" }}
        write_back.valid = {{ holding = 31, type = "uint16" }}
        write_back.heartbeat = {{ holding = 32, type = "uint16" }}
    """)
    start(*AGENT, "run", tmp_path / "agent.toml", ready="link_up")
    for hour in range(1, 31):
        mbpoll("-r 20", hour, 10 * hour + hour % 2)
        for _ in range(2):  # the poll under way may have read the hour before
            await until(lambda beat=mbpoll("-r 32"): mbpoll("-r 32") != beat)  # noqa: B008
    assert mbpoll("-r 30 -c 2") == [pytest.approx(970, rel=0.02), 1]
    mbpoll("-r 21", 32767)
    await until(lambda: mbpoll("-r 31") == [0])


async def test_a_secured_node_opcua_controller_from_first_refusal_to_write_back(
    start, free_port, configure, tmp_path, monkeypatch
):
    monkeypatch.setenv("PLC_PASSWORD", "correct horse")
    port, theirs, ours = free_port(), tmp_path / "plc", tmp_path / "state/pki"
    plc = start("node", HERE / "plc.js", port, theirs)
    node = "nsu=urn:example:plc;s={}".format
    names = ["Current", "Voltage", "Temperature", "Frozen", "Rul", "RulHours", "Valid"]

    def config(mode):
        return configure(
            f"[sources.plc]\nprotocol = 'opcua'\nendpoint = 'opc.tcp://127.0.0.1:{port}'\nsecurity = '{mode}'\n"
            "user = 'agent'\npassword.env = 'PLC_PASSWORD'\ntimeout_s = 20\n"
            + indicators(*(f"node = '{node(name)}'" for name in names))
        )

    async def refusal():
        async with opened(config("SignAndEncrypt")) as (source,):
            with pytest.raises(LinkError) as caught:
                await source.read()
        return str(caught.value)

    assert "not trusted" in await refusal()
    shutil.move(next((ours / "rejected").iterdir()), ours / "trusted")
    assert f"have the server trust {ours / 'own/client.der'}" in await refusal()
    # While it runs, node-opcua moves a certificate back if a connection comes just as it notices the approval.
    plc.kill()
    plc.wait()
    shutil.move(next((theirs / "application/rejected").iterdir()), theirs / "application/trusted/certs")
    start("node", HERE / "plc.js", port, theirs)

    frozen = f"{node('Frozen')} has the status UncertainLastUsableValue"
    targets = [Target(node=node(name)) for name in names[4:]]
    for mode, policy in zip(("SignAndEncrypt", "SignAndEncrypt", "Sign"), security._POLICIES, strict=True):
        monkeypatch.setattr(security, "_POLICIES", [policy])  # or it would always choose the strongest
        async with opened(config(mode)) as (source,):
            assert await first_values(source) == [140.25, 6265, 749.5, frozen, 0, 0, 0], policy
            await source.write([(target, 200_000.5) for target in targets])
        for _ in range(3):  # more than the sessions that it allows, had we left any behind
            async with opened(config(mode)) as (source,):
                assert (await values(source))[4:] == [200_000.5, 32767, 1], policy
        async with opened(config(mode)) as (source,):
            await source.write([(target, 0) for target in targets])

    browsed = await asyncio.to_thread(edge_agent, "probe", tmp_path / "agent.toml", "--browse", "plc")
    assert f"Stack/Current Float 140.25 current {node('Current')}" in " ".join(browsed.stdout.split())
