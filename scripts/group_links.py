"""The group rows of `make bench-links`: one parent and its children on a shared medium, beside uftp."""

import filecmp
import functools
import itertools
import random
import shutil
import sys
import time
from collections.abc import Callable

from cluster import Mesh, until
from emulation import Link, Medium, inside
from transfers import SECONDS, Figures, beside_cubic, on_hosts, transfer

MBIT, DELAY_MS = 20, 1
GROUP = "239.77.0.1:7401"
SETTINGS = f'nodes.S.group = "{GROUP}"'
# uftp has no feedback by default, and is given the rate that just fills the medium. Its blocks fill the MTU too.
UFTP = ["uftp", "-q", "-I", "air", "-R", str(MBIT * 960), "-b", "1420", "-Y", "none"]
AMOUNTS = ["bytes", "Mbit/s", "uftp bytes", "uftp Mbit/s"]


def star(children: int, loss: float = 0) -> Medium:
    return Medium([f"S -> D{child}" for child in range(children)], Link(MBIT, DELAY_MS, loss))


def uftp(children: int, loss: float, size: int) -> Figures:
    """The clock starts with the first data, since uftp first takes seconds to gather its receivers."""
    if not shutil.which("uftp"):
        sys.exit("uftp is missing; on Debian, install the package uftp")
    with star(children, loss) as medium, on_hosts(medium) as cluster:
        file, sinks = cluster.folder / "file", [name for name in medium.ips if name != "S"]
        file.write_bytes(random.Random(1).randbytes(size))
        for sink in sinks:
            (cluster.folder / sink).mkdir()
            cluster.start(sink, "uftpd", "-d", "-t", "-I", "air", "-B", 4 << 20, "-D", cluster.folder / sink)
        time.sleep(0.5)
        cluster.start("S", *UFTP, file)
        until(lambda: any(path.stat().st_size for path in cluster.folder.glob("D*/*")))
        took = until(lambda: all((cluster.folder / sink / "file").exists() for sink in sinks), 10 * SECONDS)
        if not all(filecmp.cmp(file, cluster.folder / sink / "file", shallow=False) for sink in sinks):
            sys.exit("uftp delivered different bytes")
    return {"uftp bytes": medium.sent["S"] / size, "uftp Mbit/s": size * 8e-6 / took}


def one_to_all(children: int, loss: float) -> Figures:
    """The parent's IP bytes for each byte of the file, and the slowest child's goodput."""
    mbit = MBIT * (1 - loss)
    size = int(mbit * 125_000 * SECONDS)
    with star(children, loss) as medium:
        goodput = transfer(medium, mbit, SECONDS, SETTINGS)[0]
    return {"bytes": medium.sent["S"] / size, "Mbit/s": goodput} | uftp(children, loss, size)


def shared() -> Figures:
    with star(3) as medium:
        return beside_cubic(medium, "D0", MBIT, SETTINGS)


def mesh() -> Figures:
    """Five routers that all hear each other, at 10% loss. The bytes are those of all five together."""
    names, size = [f"n{at}" for at in range(5)], MBIT * 100_000 * SECONDS
    links = [f"{one} -- {other}" for one, other in itertools.combinations(names, 2)]
    settings = "\n".join(f'nodes.{name}.group = "{GROUP}"' for name in names)
    with (
        Medium(links, Link(MBIT, DELAY_MS, 0.1)) as medium,
        Mesh(links, settings, {name: f"{ip}:7000" for name, ip in medium.ips.items()}) as routers,
    ):
        routers.prefixes = {name: inside(name) for name in names}
        routers.daemons(names)
        file = routers.folder / "file"
        file.write_bytes(random.Random(1).randbytes(size))
        routers.push("n0", file)
        took = until(lambda: all((routers.store(name) / "n0/file").exists() for name in names[1:]), 10 * SECONDS)
        if not all(routers.has(name, "n0", file) for name in names[1:]):
            sys.exit("a router stored different bytes")
    return {"bytes": sum(medium.sent.values()) / size, "Mbit/s": size * 8e-6 / took}


ROWS: dict[str, Callable[[], Figures]] = {
    **{
        f"group-{children}-{loss}%": functools.partial(one_to_all, children, loss / 100)
        for loss, children in itertools.product([0, 10, 30], [3, 10])
    },
    "group-shared": shared,
    "group-mesh": mesh,
}
