"""Builds for MIPS, ARMv7 and AArch64 and runs the C tests under qemu-user. Arguments pick builds by name."""

import filecmp
import math
import os
import random
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import cortex_m4
import cross_tool
from cluster import BUTTERFLY, ROOT, Cluster, run
from toolchain import rust_for

MIB = 1 << 20


@dataclass(frozen=True)
class Build:
    toolchain: str
    gnu: str
    rust: str
    openssl: str = "OFF"
    quic: bool = True

    def emulator(self) -> list[str]:
        return [f"qemu-{self.gnu.split('-')[0]}", "-L", f"/usr/{self.gnu}"]

    def most_bytes(self) -> float:
        """In the stripped router."""
        return math.inf if self.openssl != "OFF" else 3 * MIB if self.quic else 1.25 * MIB


BUILDS = {
    "mips": Build("mips", "mips-linux-gnu", "mips-unknown-linux-gnu"),
    "armv7": Build("armv7", "arm-linux-gnueabihf", "armv7-unknown-linux-gnueabihf"),
    "aarch64": Build("aarch64", "aarch64-linux-gnu", "aarch64-unknown-linux-gnu"),
    "mips-musl": Build("mips-musl", "mips-linux-gnu", "mips-unknown-linux-musl"),
    "aarch64-musl": Build("aarch64-musl", "aarch64-linux-gnu", "aarch64-unknown-linux-musl"),
    "mips-dsa": Build("mips", "mips-linux-gnu", "mips-unknown-linux-gnu", openssl="VENDORED"),
    "mips-plain": Build("mips", "mips-linux-gnu", "mips-unknown-linux-gnu", quic=False),
}
PACKAGES = "qemu-user gcc-{mips-linux-gnu,arm-linux-gnueabihf,aarch64-linux-gnu} libc6-dev-{mips,armhf,arm64}-cross"


def relay_between_native_nodes(router: Path, build: Build) -> None:
    suite, transport = "ed25519" if build.openssl == "OFF" else "dsa", "quic" if build.quic else "plain"
    settings = f'suite = "{suite}"\nnodes.N.protocol = "log-pip"\nnodes.N.transport = "{transport}"'
    with Cluster(BUTTERFLY, f"{settings}\nstall_ms = 20000\ngive_up_ms = 90000") as cluster:
        file = cluster.folder / "file"
        file.write_bytes(random.Random(1).randbytes(300_000))
        cluster.router("N", *build.emulator(), router)
        for relay, sink in [("A", "D1"), ("B", "D2")]:
            cluster.router(relay)
            cluster.recv(sink)
        cluster.tool("S", "send", file)
        cluster.wait("S")
        for sink in ["D1", "D2"]:
            report = cluster.report(sink)
            took_part = report["neighbours"]["N"]["accepted"] and report["neighbours"]["N"]["answers"]
            if report["convictions"] or not took_part or not filecmp.cmp(file, cluster.output(sink), shallow=False):
                sys.exit(f"the router failed {sink}: {report}")
    print(f"  relays between native nodes ({suite}, {transport})")


def test_kernels(build: Build) -> None:
    """The field's tests at their edge values, which the C tests do not reach."""
    cargo, rustc, from_source = rust_for(build.rust)
    prefix = f"CARGO_TARGET_{build.rust.upper().replace('-', '_')}"
    settings = {f"{prefix}_LINKER": f"{build.gnu}-gcc", f"{prefix}_RUNNER": " ".join(build.emulator()), "RUSTC": rustc}
    flags = ["--target", build.rust, "--target-dir", str(ROOT / "target/cross/kernels")]
    if from_source:
        settings["RUSTC_BOOTSTRAP"] = "1"
        flags.append("-Zbuild-std")
    run(cargo, "test", "--locked", *flags, cwd=ROOT / "tests/kernels", env=os.environ | settings)
    print("  the field's kernels are right", flush=True)


def build_and_test(name: str) -> None:
    build = BUILDS[name]
    toolchain, gnu, most = build.toolchain, build.gnu, build.most_bytes()
    if not shutil.which(f"{gnu}-gcc"):
        sys.exit(f"{gnu}-gcc is missing; on Debian, install {PACKAGES}")
    (cargo, rustc, from_source), folder = rust_for(build.rust), ROOT / "target/cross" / name
    print(name, flush=True)
    settings = {"OPENSSL": build.openssl, "QUIC": build.quic, "TESTS": True, "EXAMPLES": True}
    # One folder for cargo, so that build scripts are compiled once.
    settings |= {"CARGO": cargo, "RUSTC": rustc, "BUILD_STD": from_source, "CARGO_DIR": str(folder.with_name("cargo"))}
    flags = [f"-DSNC_{key}={value}" for key, value in settings.items()] + ["-DCMAKE_BUILD_TYPE=MinSizeRel"]
    run("cmake", "-S", ROOT, "-B", folder, f"-DCMAKE_TOOLCHAIN_FILE={ROOT}/cmake/toolchains/{toolchain}.cmake", *flags)
    run("cmake", "--build", folder)
    lines = run("ctest", "--verbose", cwd=folder).splitlines()
    print(*(f"  {line.split(': ', 1)[1]}" for line in lines if "of stack" in line or "byte for byte" in line), sep="\n")
    exported = run(f"{gnu}-nm", "--extern-only", "--defined-only", "--format=just-symbols", folder / "libsnc.a").split()
    run(f"{gnu}-strip", "-o", folder / "router", folder / "c_examples/router")
    size = (folder / "router").stat().st_size
    print(f"  the C tests pass; the stripped router has {size} bytes", flush=True)
    if strays := [symbol for symbol in exported if not symbol.startswith("snc_")]:
        sys.exit(f"libsnc.a exports {strays[:5]}")
    if size > most:
        sys.exit(f"that is over {most}")
    relay_between_native_nodes(folder / "router", build)
    if name == "aarch64":
        test_kernels(build)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or [*BUILDS, *cross_tool.MACHINES, "cortex-m4"]:
        if chosen == "cortex-m4":
            cortex_m4.build_and_test()
        else:
            (build_and_test if chosen in BUILDS else cross_tool.build_and_test)(chosen)
