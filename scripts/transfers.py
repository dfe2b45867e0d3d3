"""One timed transfer between emulated hosts: with the tool, with TCP, or with both at once."""

import filecmp
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

from cluster import ROOT, Cluster
from emulation import Hosts, inside

SECONDS = 20

Figures = dict[str, float]


def on_hosts(hosts: Hosts, settings: str = "") -> Cluster:
    cluster = Cluster(list(hosts.links), settings, {name: f"{ip}:7000" for name, ip in hosts.ips.items()})
    cluster.prefixes = {name: inside(name) for name in hosts.ips}
    return cluster


def transfer(
    hosts: Hosts, mbit: float, seconds: float, settings: str = "", mark: Callable[[], None] = lambda: None
) -> tuple[float, float]:
    """Sends what `mbit` carries in `seconds`. Returns the Mbit/s per sink, and the busiest relay's share of a core.

    `mark` is called as the clock starts, and as it stops.
    """
    with on_hosts(hosts, settings) as cluster:
        file, size = cluster.folder / "file", int(mbit * 125_000 * seconds)
        file.write_bytes(random.Random(1).randbytes(size))
        sinks = [name for name in hosts.ips if name.startswith("D")]
        relays = [name for name in hosts.ips if name not in ["S", *sinks]]
        for sink in sinks:
            cluster.recv(sink)
        for relay in relays:
            cluster.tool(relay, "relay")
        time.sleep(0.5)
        mark()
        began = time.monotonic()
        cluster.tool("S", "send", file)
        while not all(cluster.output(sink).exists() for sink in sinks):
            if time.monotonic() > began + 5 * seconds:
                return 0, 0
            time.sleep(0.01)
        took = time.monotonic() - began
        mark()
        if not all(filecmp.cmp(file, cluster.output(sink), shallow=False) for sink in sinks):
            sys.exit("a sink received different bytes")
        return size * 8e-6 / took, max(map(cluster.processor_seconds, relays), default=0) / took


def start_tcp(hosts: Hosts, chain: Sequence[str], control: str, seconds: float) -> list[subprocess.Popen[str]]:
    """One connection per hop. The last host comes first in the result."""
    hops = []
    following: list[str] = []
    for host in reversed(chain):
        words = [sys.executable, ROOT / "scripts/tcp_hop.py", control, seconds, "first" if host == "S" else "later"]
        hops.append(subprocess.Popen([*inside(host), *map(str, words), *following], stdout=subprocess.PIPE, text=True))
        if host != "S" and (output := hops[-1].stdout):
            output.readline()
        following = [hosts.ips[host]]
    return hops


def stop_tcp(hops: list[subprocess.Popen[str]]) -> None:
    for hop in hops:
        hop.kill()
        hop.wait()


def finish_tcp(hops: list[subprocess.Popen[str]], seconds: float) -> float:
    try:
        return int(hops[0].communicate(timeout=3 * seconds)[0]) * 8e-6 / seconds
    except subprocess.TimeoutExpired:
        return 0
    finally:
        stop_tcp(hops)


def beside_cubic(hosts: Hosts, sink: str, mbit: float, settings: str = "") -> Figures:
    """Shares of a link that a Cubic flow has filled before snc joins. Cubic's bytes count only while snc runs."""
    marks: list[tuple[float, int]] = []

    def mark() -> None:
        hops[0].send_signal(signal.SIGUSR1)
        if output := hops[0].stdout:
            marks.append((time.monotonic(), int(output.readline())))

    hops = start_tcp(hosts, ["S", sink], "cubic", 6 * SECONDS)
    try:
        ours = transfer(hosts, mbit / 2, SECONDS, settings, mark)[0]
    finally:
        stop_tcp(hops)
    if not ours:
        return {"snc": 0}
    (began, before), (ended, after) = marks
    return {"snc": ours / mbit, "cubic": (after - before) * 8e-6 / (ended - began) / mbit}
