"""Builds for MIPS, ARMv7 and AArch64 and runs the C tests under qemu-user. Arguments pick builds by name."""

import filecmp
import os
import random
import shutil
import sys
from pathlib import Path

from cluster import BUTTERFLY, ROOT, Cluster, run

MIB = 1 << 20
# The toolchain, its GNU and Rust triples, OpenSSL, and the most bytes in the stripped router.
BUILDS = {
    "mips": ("mips", "mips-linux-gnu", "mips-unknown-linux-gnu", "OFF", MIB * 5 // 4),
    "armv7": ("armv7", "arm-linux-gnueabihf", "armv7-unknown-linux-gnueabihf", "OFF", MIB),
    "aarch64": ("aarch64", "aarch64-linux-gnu", "aarch64-unknown-linux-gnu", "OFF", MIB),
    "mips-dsa": ("mips", "mips-linux-gnu", "mips-unknown-linux-gnu", "VENDORED", None),
}
PACKAGES = "qemu-user gcc-{mips-linux-gnu,arm-linux-gnueabihf,aarch64-linux-gnu} libc6-dev-{mips,armhf,arm64}-cross"


def rust_for(triple: str) -> tuple[str, str, bool]:
    """A cargo and rustc that can build for the target, and whether they must build its standard library."""
    found = [
        (str(Path(rustc).with_name("cargo")), rustc) for rustc in [shutil.which("rustc"), "/usr/bin/rustc"] if rustc
    ]
    for part, from_source in [(triple, False), ("src/rust/library", True)]:
        for cargo, rustc in found:
            if Path(rustc).exists() and Path(run(rustc, "--print", "sysroot").strip(), "lib/rustlib", part).is_dir():
                return cargo, rustc, from_source
    sys.exit(
        f"No Rust for {triple}: add the target or rust-src with rustup, or install rustc-web cargo-web rust-web-src"
    )


def relay_between_native_nodes(router: Path, suite: str) -> None:
    with Cluster(
        BUTTERFLY, f'suite = "{suite}"\nnodes.N.protocol = "log-pip"\nstall_ms = 20000\ngive_up_ms = 90000'
    ) as cluster:
        file = cluster.folder / "file"
        file.write_bytes(random.Random(1).randbytes(300_000))
        cluster.router("N", "qemu-mips", "-L", "/usr/mips-linux-gnu", router)
        for relay, sink in [("A", "D1"), ("B", "D2")]:
            cluster.router(relay)
            cluster.recv(sink)
        cluster.tool("S", "send", file)
        cluster.wait("S")
        for sink in ["D1", "D2"]:
            report = cluster.report(sink)
            took_part = report["neighbours"]["N"]["accepted"] and report["neighbours"]["N"]["answers"]
            if report["convictions"] or not took_part or not filecmp.cmp(file, cluster.output(sink), shallow=False):
                sys.exit(f"the MIPS router failed {sink}: {report}")
    print(f"  relays between native nodes ({suite})")


def build_and_test(name: str) -> None:
    toolchain, gnu, triple, openssl, most = BUILDS[name]
    if not shutil.which(f"{gnu}-gcc"):
        sys.exit(f"{gnu}-gcc is missing; on Debian, install {PACKAGES}")
    (cargo, rustc, from_source), folder = rust_for(triple), ROOT / "target/cross" / name
    print(name, flush=True)
    settings = {"OPENSSL": openssl, "CARGO": cargo, "RUSTC": rustc, "BUILD_STD": from_source, "TESTS": 1, "EXAMPLES": 1}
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
    if most and size > most:
        sys.exit(f"that is over {most}")
    if toolchain == "mips":
        relay_between_native_nodes(folder / "router", "ed25519" if openssl == "OFF" else "dsa")


def build_for_android() -> None:
    """The Rust half needs no NDK. Linking libsnc_jni.so does."""
    triple, folder = "aarch64-linux-android", ROOT / "target/cross/android"
    cargo, rustc, from_source = rust_for(triple)
    command = [cargo, "rustc", "--release", "--locked", "--lib", "--crate-type=staticlib", "--no-default-features"]
    environment = os.environ | {"RUSTC": rustc} | ({"RUSTC_BOOTSTRAP": "1"} if from_source else {})
    run(*command, "--target", triple, "--target-dir", folder, *["-Zbuild-std"] * from_source, cwd=ROOT, env=environment)
    print(f"built {(folder / triple / 'release/libsnc.a').relative_to(ROOT)}; docs/integration.md has the NDK step")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or BUILDS:
        if chosen == "android":
            build_for_android()
        else:
            build_and_test(chosen)
