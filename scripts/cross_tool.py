"""Builds a router's tool statically against musl, and has its daemon work in a mesh under qemu-user."""

import os
import random
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from cluster import ROOT, Mesh, run, until
from toolchain import rust_for

# The size that the tool should have, which it misses on MIPS, and that past which the test fails.
TARGET_BYTES, MOST_BYTES = 7 << 19, 9 << 19
COUNTED_BYTES = 30_000_000
# What the manual advises for a slow processor.
PATIENCE = "stall_ms = 10000\ngive_up_ms = 90000"

STATIC = ["-Ctarget-feature=+crt-static", "-Clink-self-contained=no", "-Crelocation-model=static"]
STATIC += ["-Cforce-unwind-tables=no", "-Clink-arg=-Wl,-T,cmake/static-tool.ld"]


@dataclass(frozen=True)
class Machine:
    rust: str
    zig: str
    emulator: str

    def command(self) -> list[str]:
        """qemu-user leaves the sizes of offloaded datagrams in the wrong byte order."""
        return ["env", "SNC_OFFLOAD=0", self.emulator]


MACHINES = {
    "tool-mips": Machine("mips-unknown-linux-musl", "mips-linux-musleabi", "qemu-mips"),
    "tool-mipsel": Machine("mipsel-unknown-linux-musl", "mipsel-linux-musleabi", "qemu-mipsel"),
    "tool-armv7": Machine("armv7-unknown-linux-musleabihf", "arm-linux-musleabihf", "qemu-arm"),
    "tool-aarch64": Machine("aarch64-unknown-linux-musl", "aarch64-linux-musl", "qemu-aarch64"),
}


def build(machine: Machine, folder: Path, profile: str = "router") -> Path:
    (cargo, rustc, from_source), compiler = rust_for(machine.rust), folder / "cc"
    folder.mkdir(parents=True, exist_ok=True)
    compiler.write_text(f'#!/bin/sh\nexec "{ROOT}/cmake/toolchains/zig-cc" -target {machine.zig} "$@"\n')
    compiler.chmod(0o755)
    triple, built = machine.rust.replace("-", "_"), folder.with_name("cargo")
    settings = {
        "RUSTC": rustc,
        f"CC_{triple}": str(compiler),
        f"CARGO_TARGET_{triple.upper()}_LINKER": str(compiler),
        f"CARGO_TARGET_{triple.upper()}_RUSTFLAGS": " ".join(STATIC),
    }
    flags = ["--profile", profile, "--target", machine.rust, "--target-dir", str(built)]
    if from_source:
        settings["RUSTC_BOOTSTRAP"] = "1"
        flags += ["-Zbuild-std=std,panic_abort", "-Zbuild-std-features=optimize_for_size"]
    tool = ["--bin=snc", "--no-default-features", "--features=router-tool"]
    run(cargo, "build", "--locked", *tool, *flags, cwd=ROOT, env=os.environ | settings)
    return Path(shutil.copy(built / machine.rust / profile / "snc", folder))


def work_in_a_mesh(machine: Machine, tool: Path) -> None:
    """All that reaches `far` passes the emulated router `r`, which is also the only child of the cheat `x`."""
    with Mesh(["a -- r -- far", "a -- x -- r"], PATIENCE) as mesh:
        mesh.prefixes["r"], mesh.tools["r"] = machine.command(), tool
        file = mesh.folder / "file"
        file.write_bytes(random.Random(1).randbytes(600_000))
        mesh.daemon("x", "--cheat", "pollute")
        mesh.daemons(["a", "r", "far"])
        mesh.wait(mesh.push("a", file, "--to", "r,far"))
        until(lambda: mesh.convicted("far") == ["x"])
        run(machine.emulator, tool, "push", file, "--store", mesh.store("r"), "--to", "a")
        if not (mesh.has("r", "a", file) and mesh.has("far", "a", file) and mesh.has("a", "r", file)):
            sys.exit("a router stored different bytes")
    print("  its daemon relays, receives, pushes, and convicts a cheat", flush=True)


def count_instructions(machine: Machine, tool: Path, role: str, router: str) -> None:
    """Those of one daemon with default settings, as fast as the emulator lets it, from its start to its end."""
    plugin = tool.with_name("instructions.so")
    run("cc", "-O2", "-shared", "-fPIC", ROOT / "benches/instructions.c", "-o", plugin)
    with Mesh(["a -- r -- far"], PATIENCE) as mesh:
        mesh.prefixes[router], mesh.tools[router] = [*machine.command(), "-plugin", plugin], tool
        (mesh.folder / "file").write_bytes(random.Random(1).randbytes(COUNTED_BYTES))
        mesh.daemons(["a", "r", "far"])
        mesh.wait(mesh.push("a", mesh.folder / "file"), seconds=900)
        mesh.stop(router)
        count = int(mesh.log(router).rpartition("instructions:")[2])
    print(f"  {role} runs {count / COUNTED_BYTES:.0f} instructions per byte", flush=True)


def build_and_test(name: str) -> None:
    print(name, flush=True)
    tool = build(MACHINES[name], ROOT / "target/cross" / name)
    print(f"  the tool has {tool.stat().st_size} bytes; the target is {TARGET_BYTES}", flush=True)
    if "INTERP" in run("readelf", "--program-headers", tool):
        sys.exit("it is not static")
    work_in_a_mesh(MACHINES[name], tool)
    count_instructions(MACHINES[name], tool, "an origin", "a")
    count_instructions(MACHINES[name], tool, "a relay that also receives", "r")
    if tool.stat().st_size > MOST_BYTES:
        sys.exit(f"that is over {MOST_BYTES}")
