"""RTKLIB's live rover with the manual's configuration, on a simulated module and the bridge's bytes."""

import re
import socket
import subprocess
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import numpy as np

import ionocast
from formats.nmea import Fix, gga, rmc
from formats.ubx.writing import encode_receiver
from generator.geometry import to_geodetic
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests.bridging import python_bridge
from tests.links import Port, wait_until
from tests.support import PATIENCE_S, ROOT, need_tool


def test_rtkrcv_fixes_on_the_virtual_base(tmp_path):
    today = f"{datetime.now(UTC):%Y-%m-%d}T00:20"  # rtkrcv dates RTCM by the computer's clock
    network = Simulation(stations=2, spread_km=2, hours=0.3, systems="GE", start=today)
    write_network(network, tmp_path, truth=False)
    stream = ionocast.generate([tmp_path / "S001.rnx", tmp_path / "nav.rnx"], workers=1)
    seen, true_m = network.observe("S002")[0], network.positions_ecef_m[1]
    module = list(encode_receiver(seen, network.navigation))
    place = dict(zip(("lat_deg", "lon_deg", "height_m"), map(float, to_geodetic(true_m + 30)), strict=True))
    fixes = [Fix(time_s=round(time_s), **place) for time_s, _ in module]
    base = python_bridge(
        stream, b"".join(rmc(fix) + gga(fix) for fix in fixes), "rtcm3", network.navigation, 30
    )

    def solutions():
        text = (tmp_path / "track.pos").read_text() if (tmp_path / "track.pos").exists() else ""
        return [line.split()[2:6] for line in text.splitlines() if line[:1].isdigit()]

    config = re.search(r"(?s)```ini\n(inpstr1-type.*?)```", (ROOT / "docs" / "locating.md").read_text())[1]
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2)]
        for server, port in zip(servers, ("2102", "2101"), strict=True):
            config = config.replace(f":{port}\n", f":{server.getsockname()[1]}\n")
            server.settimeout(PATIENCE_S)
        (tmp_path / "rover.conf").write_text(config)
        console = stack.enter_context(Port(tmp_path / "console"))
        command = [need_tool("rtkrcv"), "-o", "rover.conf", "-d", console.path]
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=tmp_path)).kill)
        wait_until(lambda: b"rtkrcv> " in console.received)
        console.write(b"start\r")
        to_rover, to_base = (stack.enter_context(server.accept()[0]) for server in servers)
        for (_, raw), epoch in zip(module, base, strict=True):
            count, until_s = len(solutions()), time.monotonic() + (10 if epoch.carrier else 0.05)
            to_base.sendall(epoch.content)
            time.sleep(0.03)
            to_rover.sendall(raw)
            while len(solutions()) == count and time.monotonic() < until_s:
                time.sleep(0.01)

    rows = np.array(solutions()[-15:], float)
    errors_m = np.linalg.norm(rows[rows[:, 3] == 1, :3] - true_m, axis=1)
    assert len(errors_m) >= 8 and np.median(errors_m) < 0.1
