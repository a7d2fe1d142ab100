"""However the agent is told to end, it leaves `valid` false in the controller."""

import os
import shutil
import signal
import sys

import pytest

from tests.io.store.lives import plant
from tests.support import until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has none of these signals")


async def writing_back(site, **how):
    plc = await site.add_stack(plant(life_h=3000))
    plc.put(100, [0])
    site.tables += "write_back.valid = { holding = 100, type = 'uint16' }\n"
    await site.start(**how)
    await until(lambda: plc.units[1]["holding"][100])
    return plc


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGUSR1"])
async def test_a_signal_is_a_stop(site, name):
    plc = await writing_back(site)
    assert await site.stop(getattr(signal, name)) == 0
    assert plc.units[1]["holding"][100] == 0 and site.events("agent_")[-1] == "agent_stopped"


@pytest.mark.skipif(not shutil.which("setsid"), reason="there is no setsid to give the agent a terminal of its own")
async def test_a_closed_terminal_is_a_stop(site):
    window, terminal = os.openpty()
    plc = await writing_back(site, through=["env", "--default-signal=HUP", "setsid", "--ctty"], stdin=terminal)
    os.close(terminal)
    os.close(window)
    await until(lambda: site.events("agent_stopped"))
    assert plc.units[1]["holding"][100] == 0


async def test_under_nohup_a_closed_terminal_is_none_and_a_lost_link_is_tried_once_more(site):
    plc = await writing_back(site, through=["nohup"])
    site.agent.send_signal(signal.SIGHUP)
    await site.shows("Stacks.A.OperatingHours", lambda hours, since=plc.hours: hours > since + 20)
    plc.ignores = lambda function, *_: function == 3
    await until(lambda: site.events("link_lost"))
    assert plc.units[1]["holding"][100] == 1
    assert await site.stop(signal.SIGTERM) == 0 and plc.units[1]["holding"][100] == 0
