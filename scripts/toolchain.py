"""Finds a Rust toolchain for another processor."""

import shutil
import sys
from pathlib import Path

from cluster import run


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
