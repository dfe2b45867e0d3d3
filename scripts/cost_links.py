"""The rows of `make bench-links` on what a push costs its routers, beside BitTorrent between the same neighbours."""

import functools
import os
import random
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass

from cluster import Mesh
from mesh_links import (
    CLIQUE,
    Edges,
    Figures,
    arrival,
    finish_torrent,
    laid_out,
    prepare_torrent,
    routers,
    start_torrent,
)

PAIR, SQUARE = [(0, 1)], [(0, 1), (1, 2), (2, 3), (0, 3)]
BUSY_SECONDS = 300
AMOUNTS = ["Mbit/s", "BitTorrent's Mbit/s", "origin's time over BitTorrent's", "receiver's"]


@dataclass
class Cost:
    seconds: float
    # Processor seconds, by router.
    spent: dict[str, float]

    def of_a_receiver(self) -> float:
        return (sum(self.spent.values()) - self.spent["n0"]) / (len(self.spent) - 1)


def measure(mesh: Mesh, names: list[str], transfer: Callable[[], float]) -> Cost:
    before = {name: mesh.processor_seconds(name) for name in names}
    seconds = transfer()
    return Cost(seconds, {name: mesh.processor_seconds(name) - before[name] for name in names})


def by_snc(edges: Edges, mbit: float, data: bytes) -> Cost:
    """The origin's time includes the `push` command."""
    with laid_out(edges, mbit=mbit) as (mesh, _):
        mesh.daemons(routers(edges))
        (mesh.folder / "input").write_bytes(data)
        began, push = time.monotonic(), mesh.push("n0", mesh.folder / "input")
        cost = measure(mesh, routers(edges), lambda: arrival(mesh, "n0", mesh.folder / "input", routers(edges), began))
        usage = os.wait4(mesh.processes[push].pid, 0)[2]
        cost.spent["n0"] += usage.ru_utime + usage.ru_stime
        return cost


def by_torrent(edges: Edges, mbit: float, data: bytes) -> Cost:
    """The origin's time includes hashing the file once."""
    with laid_out(edges, mbit=mbit) as (mesh, hosts):
        (mesh.folder / "n0").mkdir()
        (mesh.folder / "n0/input").write_bytes(data)
        began = time.process_time()
        prepare_torrent(mesh, 0)
        hashing = time.process_time() - began
        start_torrent(mesh, hosts, edges)
        cost = measure(mesh, routers(edges), lambda: finish_torrent(mesh))
        cost.spent["n0"] += hashing
        return cost


def beside_torrent(edges: Edges, mbit: float, megabytes: int) -> Figures:
    data = random.Random(1).randbytes(megabytes * 1_000_000)
    ours, theirs = by_snc(edges, mbit, data), by_torrent(edges, mbit, data)
    rates = [8 * megabytes / ours.seconds, 8 * megabytes / theirs.seconds]
    times = [ours.spent["n0"] / theirs.spent["n0"], ours.of_a_receiver() / theirs.of_a_receiver()]
    return dict(zip(AMOUNTS, rates + times, strict=True))


def beside_busy_loops() -> Figures:
    """The share of its rate that the square keeps beside two endless loops, which slow the link emulators too."""
    data = random.Random(1).randbytes(60_000_000)
    alone = by_snc(SQUARE, 20, data).seconds
    loops = [subprocess.Popen(["timeout", str(BUSY_SECONDS), "sh", "-c", "while :; do :; done"]) for _ in range(2)]
    try:
        return {"kept": alone / by_snc(SQUARE, 20, data).seconds}
    finally:
        for loop in loops:
            loop.terminate()
            loop.wait()


ROWS: dict[str, Callable[[], Figures]] = {
    "pair-free": functools.partial(beside_torrent, PAIR, 0, 100),
    "square-free": functools.partial(beside_torrent, SQUARE, 0, 100),
    "square-20": functools.partial(beside_torrent, SQUARE, 20, 60),
    "clique-20": functools.partial(beside_torrent, CLIQUE, 20, 60),
    "busy": beside_busy_loops,
}
