"""Hosts in network namespaces, joined by emulated links. It needs namespaces of its own: see `make bench-links`."""

import subprocess
from dataclasses import dataclass

from cluster import ROOT, node_names, run

LINK = ROOT / "target/link"


@dataclass(frozen=True)
class Link:
    mbit: float
    delay_ms: float
    loss: float = 0
    queue_ms: float = 50


@dataclass
class Traffic:
    offered: int = 0
    overflowed: int = 0
    fragments: int = 0


def prepare() -> None:
    if run("ip", "-brief", "address", "show", "up").strip():
        raise SystemExit("This needs a network namespace of its own; run `make bench-links`.")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    run("cc", "-O2", "-Wall", "-Wextra", "-Werror", ROOT / "benches/links/link.c", "-o", LINK)


def inside(host: str) -> list[str]:
    return ["ip", "netns", "exec", host]


class Hosts:
    """One host per node, and one link per "A -> B". Once the `with` block is left, `traffic` has the totals."""

    def __init__(self, links: dict[str, Link]) -> None:
        self.links, self.traffic = links, Traffic()
        self.ips = {name: f"10.88.0.{index + 1}" for index, name in enumerate(node_names(list(links)))}
        self.emulators: list[subprocess.Popen[str]] = []

    def __enter__(self) -> "Hosts":
        for host in self.ips:
            run("ip", "netns", "add", host)
            run("ip", "-n", host, "link", "set", "lo", "up")
        for pair, link in self.links.items():
            one, other = pair.split(" -> ")
            words = [LINK, f"{one}-{other}", f"{other}-{one}", link.mbit, link.delay_ms, link.loss, link.queue_ms]
            emulator = subprocess.Popen(list(map(str, words)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            self.emulators.append(emulator)
            if not emulator.stdout or emulator.stdout.readline() != "up\n":
                raise RuntimeError("the link did not come up")
            for host, peer in [(one, other), (other, one)]:
                device = f"{host}-{peer}"
                run("ip", "link", "set", device, "netns", host)
                run("ip", "-n", host, "address", "add", self.ips[host], "peer", self.ips[peer], "dev", device)
                run("ip", "-n", host, "link", "set", device, "mtu", 1500, "txqueuelen", 10000, "up")
        return self

    def __exit__(self, *_: object) -> None:
        for emulator in self.emulators:
            offered, overflowed, fragments = map(int, emulator.communicate()[0].split())
            self.traffic.offered += offered
            self.traffic.overflowed += overflowed
            self.traffic.fragments += fragments
        for host in self.ips:
            run("ip", "netns", "delete", host)
