"""`make cross-build`: builds the Cortex-M4 relay, and libsnc.a for big-endian MIPS with musl. It runs neither."""

import os

import cortex_m4
from cluster import ROOT, run
from toolchain import rust_for

TRIPLE = "mips-unknown-linux-musl"
FOLDER = ROOT / "target/cross/cargo"


def build_for_mips() -> None:
    """QUIC and the tool would take twice as long again, and a C library. `make cross-test` has them."""
    cargo, rustc, from_source = rust_for(TRIPLE)
    flags = ["--profile=unoptimized", f"--target={TRIPLE}", f"--target-dir={FOLDER}"]
    settings = {"RUSTC": rustc}
    if from_source:
        settings["RUSTC_BOOTSTRAP"] = "1"
        # With no features, the standard library leaves out what reads debugging information.
        flags += ["-Zbuild-std=std,panic_abort", "-Zbuild-std-features="]
    library = ["--lib", "--crate-type=staticlib", "--no-default-features", "--features=allocator"]
    run(cargo, "rustc", "--locked", *library, *flags, cwd=ROOT, env=os.environ | settings)
    print(f"built for {TRIPLE}: {(FOLDER / TRIPLE / 'unoptimized/libsnc.a').stat().st_size} bytes")


if __name__ == "__main__":
    cortex_m4.build()
    build_for_mips()
