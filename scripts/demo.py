"""A file crosses the butterfly network four times, over loopback UDP with one process per node."""

import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from cluster import BUTTERFLY, ROOT, SNC, Cluster, run

SINKS = ["D1", "D2"]
PICTURE = """
      .-> A ---------> D1      S sends and the sinks D1 and D2 receive.
     /     \\        /          A, B and an honest N are c_examples/router.c.
    S       '> N --<           Each link carries one packet a round, so a sink
     \\     .>       \\          gets two only if N really codes.
      '-> B ---------> D2
"""


def show_sinks(file: Path, cluster: Cluster, reports: dict[str, Any]) -> None:
    for sink, report in reports.items():
        if not filecmp.cmp(file, cluster.output(sink), shallow=False):
            sys.exit(f"   {sink} received different bytes")
        print(
            f"   {sink} has the exact file: {report['rounds']} rounds, rank {report['first_round_rank']} in the first"
        )


def kill_a_router(file: Path, title: str) -> None:
    print(title, flush=True)
    contents = file.read_bytes()
    with Cluster(BUTTERFLY) as cluster:
        for sink in SINKS:
            cluster.recv(sink)
        for relay in ["A", "B", "N"]:
            cluster.router(relay)
        cluster.tool("S", "send", "-", stdin=subprocess.PIPE)
        half, deadline = len(contents) // 2, time.monotonic() + 600
        assert (pipe := cluster.processes["S"].stdin)
        with pipe:
            pipe.write(contents[:half])
            pipe.flush()
            while cluster.written() < len(SINKS) * half and time.monotonic() < deadline:
                time.sleep(0.01)
            cluster.kill("A")
            print(f"   A is killed after {half:,} bytes", flush=True)
            pipe.write(contents[half:])
        report = cluster.report("S", seconds=600 + len(contents) / 1e5)
        for absence in report["absences"]:
            print(f"   S hears that {absence['by']} goes without {absence['node']}")
        for link in report["blamed"]:
            print(f"   S blames the link {link['from']} -> {link['to']}")
        show_sinks(file, cluster, {sink: cluster.report(sink) for sink in SINKS})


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
        show_sinks(file, cluster, reports)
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
        kill_a_router(file, "4. A router dies in the middle of the file.")


if __name__ == "__main__":
    main()
