"""The row of `make bench-links` on slow flash: how long a daemon leaves its links alone while it stores many items."""

import random
import socket
import sys
import threading
import time

from cluster import ROOT, Mesh, run, until
from mesh_links import Figures

ITEMS = 100
KNOCK_SECONDS = 0.002
AMOUNTS = ["longest pause in ms"]


def knock(address: str, stop: threading.Event) -> None:
    """Gives the daemon something to read at all times, so that a gap between its reads is a pause."""
    host, port = address.rsplit(":", 1)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        while not stop.wait(KNOCK_SECONDS):
            udp.sendto(b"\0", (host, int(port)))


def longest_pause() -> Figures:
    run("ip", "link", "set", "lo", "up")
    with Mesh(["gate -- roof"]) as mesh:
        shim, stop = mesh.folder / "slow_flash.so", threading.Event()
        run("cc", "-O2", "-shared", "-fPIC", ROOT / "benches/links/slow_flash.c", "-o", shim)
        mesh.daemons(["gate"])
        for number in range(ITEMS):
            file = mesh.folder / f"item {number}"
            file.write_bytes(random.Random(number).randbytes(20_000))
            mesh.push("gate", file)
            time.sleep(0.02)
        until(lambda: len(mesh.status("gate")["items"]) == ITEMS)
        knocker = threading.Thread(target=knock, args=(mesh.addresses["roof"], stop), daemon=True)
        knocker.start()
        mesh.prefixes["roof"] = ["env", f"LD_PRELOAD={shim}"]
        mesh.daemon("roof")
        until(lambda: len(list(mesh.store("roof").glob("gate/*"))) == ITEMS)
        mesh.stop("roof")
        stop.set()
        knocker.join()
        flushes, pause = mesh.log("roof").rpartition("slow flash:")[2].split()
    if not int(flushes) or not float(pause):
        sys.exit("the daemon's flushes or reads did not pass the preloaded library")
    return {AMOUNTS[0]: float(pause)}
