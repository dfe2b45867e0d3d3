"""A file crosses the butterfly network three times, over loopback UDP with one process per node."""

import filecmp
import os
import shutil
import sys
import tempfile
from pathlib import Path

from cluster import BUTTERFLY, ROOT, SNC, Cluster, run

SINKS = ["D1", "D2"]
PICTURE = """
      .-> A ---------> D1      S sends and the sinks D1 and D2 receive.
     /     \\        /          A, B and an honest N are c_examples/router.c.
    S       '> N --<           Each link carries one packet a round, so a sink
     \\     .>       \\          gets two only if N really codes.
      '-> B ---------> D2
"""


def cross(file: Path, title: str, cheat: bool, verify: bool) -> None:
    print(title, flush=True)
    with Cluster(BUTTERFLY) as cluster:
        for sink in SINKS:
            cluster.recv(sink, *([] if verify else ["--no-verify"]))
        if cheat:
            cluster.tool("N", "relay", "--cheat", "forward")
        for relay in ["A", "B"] if cheat else ["A", "B", "N"]:
            cluster.router(relay)
        cluster.tool("S", "send", file)
        cluster.wait("S", seconds=600 + file.stat().st_size / 1e5)
        reports = {sink: cluster.report(sink) for sink in SINKS}
        convictions = [found for report in reports.values() for found in report["convictions"] if found["by"]]
        for found in convictions:
            print(f"   {found['by']} convicts {found['node']}: {found['reason']}")
        for found in convictions[:1]:
            print(
                "   snc judge:",
                run(SNC, "judge", "--manifest", cluster.manifest, cluster.folder / found["evidence"]),
                end="",
            )
        for sink, report in reports.items():
            if not filecmp.cmp(file, cluster.output(sink), shallow=False):
                sys.exit(f"   {sink} received different bytes")
            rounds, rank = report["rounds"], report["first_round_rank"]
            print(f"   {sink} has the exact file: {rounds} rounds, rank {rank} in the first")
        slow, fast = sorted(SINKS, key=lambda sink: reports[sink]["first_round_rank"])
        if reports[slow]["first_round_rank"] < reports[fast]["first_round_rank"]:
            print(f"   The extra rounds are for {slow}; {fast} also counts those that reach it before an earlier one.")
        if bool(convictions) != (cheat and verify):
            sys.exit("   that is the wrong verdict")


def main() -> None:
    given = Path(os.environ.get("FILE") or SNC).expanduser()
    if not given.is_file():
        sys.exit(f"demo: {given} is not a file")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(shutil.copy(given, folder))
        print(f"{PICTURE}\nSending {os.path.relpath(given, ROOT)} ({file.stat().st_size:,} bytes).\n")
        cross(file, "1. Every node is honest.", cheat=False, verify=True)
        cross(file, "2. N only forwards, and its children do not check.", cheat=True, verify=False)
        cross(file, "3. N only forwards, and its children check.", cheat=True, verify=True)


if __name__ == "__main__":
    main()
