"""`make bench-links`: the tool on emulated links, beside TCP. Arguments pick rows. Figures go to target/links.json."""

import functools
import json
import sys
import time
from collections.abc import Callable

import cost_links
import flash_links
import group_links
import mesh_links
from cluster import ROOT, processor_seconds
from emulation import Hosts, Link, prepare
from transfers import SECONDS, Figures, beside_cubic, finish_tcp, on_hosts, start_tcp, transfer

PATHS = {
    "office": Link(100, 0.5, queue_ms=20),
    "dsl": Link(10, 15),
    "continent": Link(50, 40, 0.001),
    "satellite": Link(10, 300, 0.005, queue_ms=300),
    "mesh": Link(20, 3, 0.1),
    "bad-mesh": Link(5, 5, 0.3),
    "radio": Link(0.25, 20, 0.02, queue_ms=500),
    "short-queue": Link(20, 20, queue_ms=5),
}
CHAIN = ["S -> R", "R -> D"]
BUTTERFLY = ["S -> A", "S -> B", "A -> N", "B -> N", "N -> M", "A -> D1", "B -> D2", "M -> D1", "M -> D2"]
# Every other figure is a share.
AMOUNTS = [
    "seconds",
    "bytes/s",
    "MiB",
    "over floor",
    "over TCP",
    *group_links.AMOUNTS,
    *cost_links.AMOUNTS,
    *flash_links.AMOUNTS,
]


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
    """One link that a Cubic flow has filled before snc joins."""
    with Hosts({"S -> D": Link(10, 15)}) as hosts:
        return beside_cubic(hosts, "D", 10)


def main() -> None:
    prepare()
    rows: dict[str, Callable[[], Figures]] = {name: functools.partial(path, link) for name, link in PATHS.items()}
    rows |= {f"{name}-cost": functools.partial(cost, PATHS[name]) for name in ["office", "dsl", "mesh"]}
    rows |= {"butterfly": butterfly, "unequal": unequal, "shared": shared} | mesh_links.ROWS | group_links.ROWS
    rows |= cost_links.ROWS | {"slow-flash": flash_links.longest_pause}
    saved = ROOT / "target/links.json"
    for row in sys.argv[1:] or rows:
        figures = rows[row]()
        shown = (f"{name} {value:{'.2f' if name in AMOUNTS else '6.2%'}}" for name, value in figures.items())
        print(f"{row:10}", *shown, sep="   ", flush=True)
        saved.write_text(json.dumps((json.loads(saved.read_text()) if saved.exists() else {}) | {row: figures}))


if __name__ == "__main__":
    main()
