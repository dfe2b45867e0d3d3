"""The goodput and memory of C routers over loopback UDP. Arguments are file sizes in MiB."""

import hashlib
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from cluster import BUTTERFLY, Cluster

MIB = 1 << 20


def transfer(title: str, links: list[str], suite: str, mebibytes: int) -> None:
    with Cluster(links, f'suite = "{suite}"') as cluster, ThreadPoolExecutor() as pool:
        sinks = [name for name in cluster.addresses if name.startswith("D")]
        relays = [name for name in cluster.addresses if name not in ["S", *sinks]]
        for relay in relays:
            cluster.router(relay)
        for sink in sinks:
            cluster.tool(sink, "recv", "-", stdout=subprocess.PIPE)
        cluster.tool("S", "send", "-", stdin=subprocess.PIPE)

        def digest(sink: str) -> bytes:
            pipe, received = cluster.processes[sink].stdout, hashlib.sha256()
            while pipe and (piece := pipe.read(MIB)):
                received.update(piece)
            return received.digest()

        digests, sent, data = pool.map(digest, sinks), hashlib.sha256(), random.Random(1).randbytes(MIB)
        assert (pipe := cluster.processes["S"].stdin)
        with pipe:
            for index in range(mebibytes):
                piece = index.to_bytes(4, "big") + data[4:]
                sent.update(piece)
                pipe.write(piece)
        seconds = cluster.report("S")["seconds"]
        peak = max(map(cluster.peak_memory, relays))
        if set(digests) != {sent.digest()}:
            sys.exit("a sink received different bytes")
    rate = mebibytes * MIB * 8e-6 / seconds
    speed = f"{title:<12} {suite:<8} {mebibytes:>5} MiB {rate:>6.0f} Mbit/s per sink"
    print(f"{speed}; relays peak at {peak / MIB:.1f} MiB")


if __name__ == "__main__":
    print("\nC routers over loopback UDP, default settings, every node on this machine:")
    for size in sys.argv[1:]:
        transfer("butterfly", BUTTERFLY, "dsa", int(size))
    if not sys.argv[1:]:
        for name in ["dsa", "ed25519"]:
            transfer("one relay", ["S -> N -> D"], name, 100)
            transfer("butterfly", BUTTERFLY, name, 100)
