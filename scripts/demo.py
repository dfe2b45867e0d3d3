"""A file crosses the butterfly four times, and then three meshes, over loopback UDP with one process per node."""

import filecmp
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from cluster import BUILD, BUTTERFLY, ROOT, SNC, Cluster, Mesh, run, until

SINKS = ["D1", "D2"]
PICTURE = """
      .-> A ---------> D1      S sends and the sinks D1 and D2 receive.
     /     \\        /          A, B and an honest N are c_examples/router.c.
    S       '> N --<           Each link carries one packet a round, so a sink
     \\     .>       \\          gets two only if N really codes.
      '-> B ---------> D2
"""


MESH = ["gate -- roof -- barn -- mast -- gate", "gate -- barn", "roof -- shed -- barn"]
MESH_PICTURE = """
    mast --- barn --- shed     Links run both ways, and each router is one `snc daemon`.
      \\     /  \\     /         gate and barn push at once. mast pollutes what it
       gate ---- roof          relays, and shed is switched off.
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


def serve_a_mesh(file: Path, title: str) -> None:
    print(title, MESH_PICTURE, sep="\n", flush=True)
    patience, log = 600 + file.stat().st_size / 1e5, file.with_name(f"{file.name}.log")
    log.write_text("".join(f"reading {number}\n" for number in range(50_000)))
    items = {"gate": file, "barn": log}
    with Mesh(MESH) as mesh:
        mesh.daemon("mast", "--cheat", "pollute")
        mesh.daemons(["gate", "roof", "barn"])
        for origin, path in items.items():
            mesh.push(origin, path)

        def await_items(name: str) -> None:
            others = {origin: path for origin, path in items.items() if origin != name}
            until(lambda: all(mesh.has(name, origin, path) for origin, path in others.items()), patience)
            until(lambda: mesh.convicted(name) == ["mast"])
            print(f"   {name} has the exact items of {' and '.join(others)}, and evidence against mast", flush=True)

        for name in ["gate", "roof", "barn"]:
            await_items(name)
        evidence = mesh.status("roof")["convictions"][0]["evidence"]
        print("   snc judge:", run(SNC, "judge", "--manifest", mesh.manifest, evidence), end="")
        for origin in items:
            mesh.kill(origin)
        print("   gate and barn are killed, and shed is switched on", flush=True)
        mesh.daemon("shed")
        await_items("shed")


def trace_a_polluter(file: Path, title: str, is_origin_in_c: bool) -> None:
    """mast's links have two lanes, so it codes over two frames, and roof cannot tell that the result is wrong."""
    print(title, flush=True)
    with Mesh(["gate -- mast -- roof -- gate"], 'rates = { default = 100, "gate -- roof" = 50 }') as mesh:
        mesh.daemon("mast", "--cheat", "pollute")
        if is_origin_in_c:
            mesh.daemons(["roof"])
            mesh.store("gate").mkdir()
            mesh.start(
                "gate",
                BUILD / "c_examples/mesh",
                mesh.manifest,
                mesh.authority,
                mesh.key("gate"),
                mesh.store("gate"),
                file,
            )
        else:
            mesh.daemons(["roof", "gate"])
            mesh.push("gate", file)
        until(
            lambda: mesh.has("roof", "gate", file) and mesh.convicted("roof") == ["mast"],
            60 + file.stat().st_size / 1e5,
        )
        evidence = mesh.status("roof")["convictions"][0]["evidence"]
        if json.loads(run(SNC, "inspect", evidence))["parts"][0]["kind"] != "traceevidence":
            sys.exit("   mast was convicted, but not by a trace")
        print("   roof has the exact file, and the evidence of gate's trace")
        print("   snc judge:", run(SNC, "judge", "--manifest", mesh.manifest, evidence), end="")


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
        serve_a_mesh(file, "5. Two routers of a mesh push, one cheats, and one catches up.")
        trace_a_polluter(file, "6. mast pollutes where the next hop cannot tell, and gate traces it.", False)
        trace_a_polluter(file, "7. The same, with c_examples/mesh.c as gate.", True)


if __name__ == "__main__":
    main()
