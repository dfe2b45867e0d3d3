"""`make bench-links`: the tool on emulated links, beside TCP. Arguments pick rows. Figures go to target/links.json."""

import filecmp
import functools
import json
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable

import mesh_links
from cluster import ROOT, Cluster, processor_seconds
from emulation import Hosts, Link, inside, prepare

PATHS = {
    "office": Link(100, 0.5, queue_ms=20),
    "dsl": Link(10, 15),
    "continent": Link(50, 40, 0.001),
    "satellite": Link(10, 300, 0.005, queue_ms=300),
    "mesh": Link(20, 3, 0.1),
    "bad-mesh": Link(5, 5, 0.3),
    "radio": Link(0.25, 20, 0.02, queue_ms=500),
}
CHAIN = ["S -> R", "R -> D"]
BUTTERFLY = ["S -> A", "S -> B", "A -> N", "B -> N", "N -> M", "A -> D1", "B -> D2", "M -> D1", "M -> D2"]
SECONDS = 20
# Every other figure is a share.
AMOUNTS = ["seconds", "bytes/s", "MiB", "over floor", "over TCP"]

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


def start_tcp(hosts: Hosts, chain: str, control: str, seconds: float) -> list[subprocess.Popen[str]]:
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


def cost(link: Link) -> Figures:
    """A relay's processor time per byte of data, over that of a QUIC forwarder and of a TCP copy."""
    with Hosts(dict.fromkeys(CHAIN, link)) as hosts:
        mbit, core = transfer(hosts, link.mbit * (1 - link.loss), SECONDS)
    with Hosts(dict.fromkeys(CHAIN, link)) as hosts, on_hosts(hosts) as cluster:
        for name in "DRS":
            cluster.tool(name, "floor")
        time.sleep(SECONDS)
        floor = cluster.processor_seconds("R") / (int(cluster.stop("D")) * 8e-6)
    with Hosts(dict.fromkeys(CHAIN, link)) as hosts:
        hops = start_tcp(hosts, "SRD", "bbr", SECONDS)
        time.sleep(1)
        before = processor_seconds(hops[1].pid)
        time.sleep(SECONDS - 2)
        tcp = (processor_seconds(hops[1].pid) - before) / (SECONDS - 2) / finish_tcp(hops, SECONDS)
    return {"core": core, "over floor": core / mbit / floor, "over TCP": core / mbit / tcp}


def path(link: Link) -> Figures:
    """Shares of what the links can carry: their rate less their loss."""
    capacity, seconds = link.mbit * (1 - link.loss), SECONDS + link.delay_ms / 10
    with Hosts(dict.fromkeys(CHAIN, link)) as hosts:
        mbit, core = transfer(hosts, capacity, seconds)
    figures = {"snc": mbit / capacity, "core": core, "overflow": hosts.traffic.overflowed / hosts.traffic.offered}
    if hosts.traffic.fragments:
        sys.exit("a datagram went in fragments")
    for control in ["cubic", "bbr"]:
        with Hosts(dict.fromkeys(CHAIN, link)) as hosts:
            figures[control] = finish_tcp(start_tcp(hosts, "SRD", control, seconds), seconds) / capacity
    return figures


def butterfly() -> Figures:
    """Each sink's rate over one link's. No routing can pass 150%."""
    with Hosts(dict.fromkeys(BUTTERFLY, Link(10, 10, 0.01))) as hosts:
        return {"snc": transfer(hosts, 20, SECONDS)[0] / 10}


def unequal() -> Figures:
    """Paths of 20 and of 5 Mbit/s, with their rates stated. The share is of the max-flow."""
    links = {"S -> A": Link(20, 10), "A -> D": Link(20, 10), "S -> B": Link(5, 10), "B -> D": Link(5, 10)}
    rates = ", ".join(f'"{pair}" = {link.mbit}' for pair, link in links.items())
    with Hosts(links) as hosts:
        return {"snc": transfer(hosts, 25, SECONDS, f"rates = {{ {rates} }}")[0] / 25}


def shared() -> Figures:
    """One link that a Cubic flow has filled before snc joins. Cubic's bytes count only while snc runs."""
    marks: list[tuple[float, int]] = []

    def mark() -> None:
        hops[0].send_signal(signal.SIGUSR1)
        if output := hops[0].stdout:
            marks.append((time.monotonic(), int(output.readline())))

    with Hosts({"S -> D": Link(10, 15)}) as hosts:
        hops = start_tcp(hosts, "SD", "cubic", 6 * SECONDS)
        try:
            mbit = transfer(hosts, 5, SECONDS, mark=mark)[0]
        finally:
            stop_tcp(hops)
    if not mbit:
        return {"snc": 0}
    (began, before), (ended, after) = marks
    return {"snc": mbit / 10, "cubic": (after - before) * 8e-6 / (ended - began) / 10}


def main() -> None:
    prepare()
    rows: dict[str, Callable[[], Figures]] = {name: functools.partial(path, link) for name, link in PATHS.items()}
    rows |= {f"{name}-cost": functools.partial(cost, PATHS[name]) for name in ["office", "dsl", "mesh"]}
    rows |= {"butterfly": butterfly, "unequal": unequal, "shared": shared} | mesh_links.ROWS
    saved = ROOT / "target/links.json"
    for row in sys.argv[1:] or rows:
        figures = rows[row]()
        shown = (f"{name} {value:{'.2f' if name in AMOUNTS else '6.2%'}}" for name, value in figures.items())
        print(f"{row:10}", *shown, sep="   ", flush=True)
        saved.write_text(json.dumps((json.loads(saved.read_text()) if saved.exists() else {}) | {row: figures}))


if __name__ == "__main__":
    main()
