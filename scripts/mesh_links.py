"""The mesh rows of `make bench-links`: daemons on emulated links, beside BitTorrent between the same neighbours."""

import contextlib
import functools
import itertools
import json
import random
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from cluster import ROOT, SNC, Mesh, network_file, run, until
from emulation import Hosts, Link, Switch, inside

MBIT, DELAY_MS, QUEUE_MS, SECONDS = 4, 10, 100, 25
TORRENT_PIECE = 32 << 10
IDLE_SECONDS = 60

Edges = list[tuple[int, int]]
Figures = dict[str, float]

RING = [(at, (at + 1) % 8) for at in range(8)]
GRID = [(at, at + 1) for at in range(9) if at % 3 < 2] + [(at, at + 3) for at in range(6)]
CLIQUE = list(itertools.combinations(range(5), 2))
CUBIC = [(0, 4), (0, 6), (0, 8), (1, 2), (1, 6), (1, 7), (2, 6), (2, 8)]
CUBIC += [(3, 4), (3, 5), (3, 9), (4, 8), (5, 7), (5, 9), (7, 9)]
MESHES = {"ring": RING, "grid": GRID, "clique": CLIQUE, "cubic": CUBIC}


def written(edges: Edges) -> list[str]:
    return [f"n{one} -- n{other}" for one, other in edges]


def routers(edges: Edges) -> list[str]:
    return [f"n{at}" for at in sorted({end for edge in edges for end in edge})]


def bound(edges: Edges) -> float:
    """The lowest max-flow from n0, in Mbit/s."""
    with tempfile.NamedTemporaryFile("w") as file:
        print(*written(edges), sep="\n", file=file, flush=True)
        receivers = json.loads(run(SNC, "plan", file.name, "--from", "n0", "--json"))["receivers"]
    return MBIT * float(min(receiver["max_flow_links"] for receiver in receivers.values()))


@contextlib.contextmanager
def laid_out(
    edges: Edges, loss: float = 0, thin: tuple[int, int] | None = None, mbit: float = MBIT, settings: str = ""
) -> Iterator[tuple[Mesh, Hosts]]:
    """The `thin` link has a tenth of the rate. No rate is stated. With an `mbit` of 0, links have no limit."""
    links = {f"n{a} -> n{b}": Link(mbit / (10 if (a, b) == thin else 1), DELAY_MS, loss, QUEUE_MS) for a, b in edges}
    with (
        (Hosts if mbit else Switch)(links) as hosts,
        Mesh(written(edges), settings, {name: f"{ip}:7000" for name, ip in hosts.ips.items()}) as mesh,
    ):
        mesh.prefixes = {name: inside(name) for name in hosts.ips}
        yield mesh, hosts


def make_file(mesh: Mesh, name: str, mbit: float) -> Path:
    """What this rate carries in the time of a run."""
    (mesh.folder / name).write_bytes(random.Random(name).randbytes(int(mbit * 125_000 * SECONDS)))
    return mesh.folder / name


def arrival(mesh: Mesh, origin: str, file: Path, receivers: Iterable[str], began: float) -> float:
    """The seconds until the last of these has the file."""
    copies = {name: mesh.store(name) / origin / file.name for name in receivers if name != origin}
    until(lambda: all(copy.exists() for copy in copies.values()), 40 * SECONDS)
    took = time.monotonic() - began
    if not all(mesh.has(name, origin, file) for name in copies):
        sys.exit("a router stored different bytes")
    return took


def share(mesh: Mesh, mbit: float, receivers: Iterable[str]) -> float:
    """Pushes from n0, and returns the slowest receiver's share of this rate."""
    file, began = make_file(mesh, "input", mbit), time.monotonic()
    mesh.push("n0", file)
    return SECONDS / arrival(mesh, "n0", file, receivers, began)


def prepare_torrent(mesh: Mesh, piece_bytes: int) -> None:
    """Hashes n0/input. With a piece of 0 bytes, libtorrent chooses."""
    import libtorrent

    files = libtorrent.file_storage()
    libtorrent.add_files(files, str(mesh.folder / "n0/input"))
    described = libtorrent.create_torrent(files, piece_bytes, libtorrent.create_torrent.v2_only)
    libtorrent.set_piece_hashes(described, str(mesh.folder / "n0"))
    (mesh.folder / "input.torrent").write_bytes(libtorrent.bencode(described.generate()))


def have_said(mesh: Mesh, word: str) -> bool:
    return all(word in (mesh.folder / f"{name}.out").read_text() for name in mesh.processes)


def start_torrent(mesh: Mesh, hosts: Hosts, edges: Edges) -> None:
    """Over TCP with BBR, which suits lossy links best. The peers then wait for `finish_torrent`."""
    # libtorrent ties its socket to the device that has its address. A host has many links, so none may have it.
    if not isinstance(hosts, Switch):
        for name, ip in hosts.ips.items():
            run("ip", "-n", name, "address", "flush", "to", ip)
            run("ip", "-n", name, "route", "add", "local", ip, "dev", "lo")
        for one, other in [(f"n{a}", f"n{b}") for edge in edges for a, b in [edge, edge[::-1]]]:
            route = [hosts.ips[other], "dev", f"{one}-{other}", "src", hosts.ips[one], "congctl", "bbr"]
            run("ip", "-n", one, "route", "replace", *route)
    for name in hosts.ips:
        called = [hosts.ips[f"n{other}"] for one, other in edges if f"n{one}" == name]
        mesh.start(name, sys.executable, ROOT / "scripts/torrent_peer.py", name, hosts.ips[name], *called)
    until(lambda: have_said(mesh, "ready"))


def finish_torrent(mesh: Mesh) -> float:
    """The seconds until all peers have the file."""
    for process in mesh.processes.values():
        process.send_signal(signal.SIGUSR1)
    return until(lambda: have_said(mesh, "complete"), 8 * SECONDS)


def torrent(edges: Edges, loss: float, mbit: float) -> float:
    with laid_out(edges, loss) as (mesh, hosts):
        (mesh.folder / "n0").mkdir()
        make_file(mesh, "n0/input", mbit)
        prepare_torrent(mesh, TORRENT_PIECE)
        start_torrent(mesh, hosts, edges)
        return SECONDS / finish_torrent(mesh)


def one_to_all(edges: Edges, loss: float) -> Figures:
    """Shares of the bound, less the loss; and of a core, at the origin and at the busiest other router."""
    mbit = bound(edges) * (1 - loss)
    with laid_out(edges, loss) as (mesh, _):
        mesh.daemons(routers(edges))
        ours = share(mesh, mbit, routers(edges))
        origin, *others = (mesh.processor_seconds(name) * ours / SECONDS for name in routers(edges))
    return {"snc": ours, "bittorrent": torrent(edges, loss, mbit), "origin core": origin, "core": max(others)}


def faulty(cheat: str) -> Figures:
    """One neighbour of the origin cheats. The shares are of the bound without it."""
    figures = {}
    for name, edges in MESHES.items():
        relay = next(other for one, other in edges if one == 0)
        rest = [edge for edge in edges if relay not in edge]
        with laid_out(edges) as (mesh, _):
            mesh.daemons(routers(rest))
            mesh.daemon(f"n{relay}", "--cheat", cheat)
            time.sleep(2)
            figures[name] = share(mesh, bound(rest), routers(rest))
            guilty = [f"n{relay}"] if cheat == "pollute" else []
            if any(mesh.convicted(router) != guilty for router in routers(rest)):
                sys.exit("a router has the wrong verdict")
    return figures


def relays() -> Figures:
    """The rate to the grid's far corner alone, over relays that receive nothing, as a share of its max-flow."""
    with laid_out(GRID) as (mesh, _):
        mesh.daemons(routers(GRID))
        file, began = make_file(mesh, "input", 2 * MBIT), time.monotonic()
        mesh.push("n0", file, "--to", "n8")
        return {"snc": SECONDS / arrival(mesh, "n0", file, ["n8"], began)}


def thin_leaf() -> Figures:
    """What the others keep of their rate without the leaf, and the leaf's share of its link."""
    with laid_out(CLIQUE) as (mesh, _):
        mesh.daemons(routers(CLIQUE))
        alone = share(mesh, MBIT, routers(CLIQUE))
    with laid_out([*CLIQUE, (4, 5)], thin=(4, 5)) as (mesh, _):
        mesh.daemons([*routers(CLIQUE), "n5"])
        began, others = time.monotonic(), share(mesh, MBIT, routers(CLIQUE))
        return {
            "others": others / alone,
            "leaf": 10 * SECONDS / arrival(mesh, "n0", mesh.folder / "input", ["n5"], began),
        }


def three_origins() -> Figures:
    """The slowest origin's share of a third of what a router's two links bring."""
    with laid_out(RING) as (mesh, _):
        mesh.daemons(routers(RING))
        files, began = (
            {origin: make_file(mesh, origin, 2 * MBIT / 3) for origin in ["n0", "n3", "n6"]},
            time.monotonic(),
        )
        for origin, file in files.items():
            mesh.push(origin, file)
        return {
            "snc": SECONDS / max(arrival(mesh, origin, file, routers(RING), began) for origin, file in files.items())
        }


def small_push() -> Figures:
    """The slowest of five pushes of 1 kB over four hops, while a large one fills them."""
    chain, times = [(at, at + 1) for at in range(4)], []
    with laid_out(chain) as (mesh, _):
        mesh.daemons(routers(chain))
        mesh.push("n0", make_file(mesh, "input", MBIT))
        for number in range(5):
            time.sleep(3)
            note, began = mesh.folder / f"note-{number}", time.monotonic()
            note.write_bytes(random.Random(number).randbytes(1000))
            mesh.push("n0", note)
            times.append(arrival(mesh, "n0", note, routers(chain), began))
        if (mesh.store("n4") / "n0/input").exists():
            sys.exit("the large push ended too soon")
    return {"seconds": max(times)}


def idle() -> Figures:
    """A daemon with four neighbours. The bytes are those of both directions of one link, with their IP headers."""

    def link_bytes() -> int:
        counts = json.loads(run("ip", "-n", "n0", "-json", "-stats", "link", "show", "n0-n1"))[0]["stats64"]
        return int(counts["rx"]["bytes"] + counts["tx"]["bytes"])

    with laid_out(CLIQUE) as (mesh, _):
        mesh.daemons(routers(CLIQUE))
        time.sleep(10)
        before = mesh.processor_seconds("n0"), link_bytes()
        time.sleep(IDLE_SECONDS)
        return {
            "core": (mesh.processor_seconds("n0") - before[0]) / IDLE_SECONDS,
            "bytes/s": (link_bytes() - before[1]) / IDLE_SECONDS,
        }


def memory(tool: Path, settings: str) -> Figures:
    """The most that any of five routers has resident while three push. Each has four links of 20 Mbit/s."""
    with laid_out(CLIQUE, mbit=20, settings=settings) as (mesh, _):
        mesh.tools = dict.fromkeys(routers(CLIQUE), tool)
        mesh.daemons(routers(CLIQUE))
        files, began = {origin: make_file(mesh, origin, 10) for origin in ["n0", "n1", "n2"]}, time.monotonic()
        for origin, file in files.items():
            mesh.push(origin, file)
        for origin, file in files.items():
            arrival(mesh, origin, file, routers(CLIQUE), began)
        return {"MiB": max(map(mesh.peak_memory, routers(CLIQUE))) / (1 << 20)}


def large() -> Figures:
    """200 routers of degree 3 and an item of 20 MB, on the virtual clock."""
    order, edges = random.Random(1).sample(range(200), 200), [(at, (at + 1) % 200) for at in range(200)]
    edges += zip(order[:100], order[100:], strict=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mesh.toml").write_text(network_file(written(edges), "", {}))
        (folder / "input").write_bytes(random.Random(1).randbytes(20_000_000))
        began = time.monotonic()
        run(SNC, "plan", "mesh.toml", "--from", "n0", cwd=folder)
        planning = time.monotonic() - began
        play = ["--from", "n0", "--input", "input", "--out", "out", "--rate", str(MBIT), "--delay", str(DELAY_MS)]
        sinks = json.loads(run(SNC, "run", "mesh.toml", *play, "--json", cwd=folder))["sinks"].values()
    return {
        "snc": min(sink["mbit"] for sink in sinks) / min(sink["max_flow_mbit"] for sink in sinks),
        "seconds": planning,
    }


ROWS: dict[str, Callable[[], Figures]] = {
    **{name: functools.partial(one_to_all, edges, 0) for name, edges in MESHES.items()},
    **{f"{name}-5%": functools.partial(one_to_all, edges, 0.05) for name, edges in MESHES.items()},
    **{cheat: functools.partial(faulty, cheat) for cheat in ["silent", "pollute"]},
    "thin-leaf": thin_leaf,
    "origins": three_origins,
    "small-push": small_push,
    "idle": idle,
    "memory": functools.partial(memory, SNC, ""),
    "router-memory": functools.partial(memory, ROOT / "target/router/snc", ""),
    "relays": relays,
    "large": large,
}
