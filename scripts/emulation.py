"""Hosts in network namespaces, joined by emulated links. It needs namespaces of its own: see `make bench-links`."""

import subprocess
from dataclasses import dataclass

from cluster import ROOT, node_names, run

LINK, MEDIUM = ROOT / "target/link", ROOT / "target/medium"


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
    for emulator in [LINK, MEDIUM]:
        run("cc", "-O2", "-Wall", "-Wextra", "-Werror", ROOT / f"benches/links/{emulator.name}.c", "-o", emulator)


def start(*words: object) -> subprocess.Popen[str]:
    emulator = subprocess.Popen(list(map(str, words)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    if not emulator.stdout or emulator.stdout.readline() != "up\n":
        raise RuntimeError("the emulator did not come up")
    return emulator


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
            ends = f"{one}-{other}", f"{other}-{one}"
            self.emulators.append(start(LINK, *ends, link.mbit, link.delay_ms, link.loss, link.queue_ms))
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


class Switch(Hosts):
    """The same hosts on one switch with no limit, so that the processor sets the rate."""

    def __enter__(self) -> "Switch":
        run("ip", "link", "add", "switch", "up", "type", "bridge")
        for host, ip in self.ips.items():
            run("ip", "netns", "add", host)
            run("ip", "link", "add", host, "up", "master", "switch", "type", "veth", "peer", "cable", "netns", host)
            run("ip", "-n", host, "address", "add", f"{ip}/24", "dev", "cable")
            for device in ["cable", "lo"]:
                run("ip", "-n", host, "link", "set", device, "up")
        return self

    def __exit__(self, *_: object) -> None:
        for device in [*self.ips, "switch"]:
            run("ip", "link", "delete", device)
        for host in self.ips:
            run("ip", "netns", "delete", host)


class Medium(Hosts):
    """The same hosts on one bridge, whose rate they all share. After the `with` block, `sent` has each one's bytes."""

    def __init__(self, links: list[str], medium: Link) -> None:
        super().__init__(dict.fromkeys(links, medium))
        self.medium = medium
        self.sent: dict[str, int] = {}

    def __enter__(self) -> "Medium":
        medium = self.medium
        self.emulators.append(start(MEDIUM, medium.mbit, medium.delay_ms, medium.loss, medium.queue_ms, *self.ips))
        for host, ip in self.ips.items():
            run("ip", "netns", "add", host)
            run("ip", "link", "set", host, "netns", host, "name", "air", "mtu", 1500, "txqueuelen", 10000, "up")
            run("ip", "-n", host, "address", "add", f"{ip}/24", "dev", "air")
            run("ip", "-n", host, "route", "add", "224.0.0.0/4", "dev", "air")
        return self

    def __exit__(self, *_: object) -> None:
        self.sent = dict(zip(self.ips, map(int, self.emulators[0].communicate()[0].split()), strict=True))
        for host in self.ips:
            run("ip", "netns", "delete", host)
