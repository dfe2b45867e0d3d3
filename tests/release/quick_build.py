"""A quick cargo build outside the tests' folder, for `cargo install`."""

import fcntl
import os
import platform
import shutil

from cluster import ROOT

QUICK_FOLDER = ROOT / "target/quick"
FEATURES = os.environ.get("FEATURES", "").split()
QUICK_BUILD = ["--locked", "--config=profile.dev.package.snc.opt-level=0", f"--target-dir={QUICK_FOLDER}", *FEATURES]
# The flags of .cargo/config.toml. Cargo would otherwise take others in each folder, and compile the dependencies again.
RUSTFLAGS = '--cfg curve25519_dalek_backend="avx512"' if platform.machine() == "x86_64" else ""
QUICK_ENVIRONMENT = os.environ | {"RUSTFLAGS": os.environ.get("RUSTFLAGS", RUSTFLAGS)}


def copy_dependencies() -> None:
    """Starts the quick folder with what the tests have compiled. A build in theirs would replace their library."""
    if QUICK_FOLDER.exists():
        return
    own = shutil.ignore_patterns("snc-*", "libsnc*", "suite-*")
    with open(ROOT / "target/debug/.cargo-lock") as lock:
        # The linter may be writing there.
        fcntl.flock(lock, fcntl.LOCK_EX)
        for part in ["deps", "build", ".fingerprint"]:
            shutil.copytree(ROOT / "target/debug" / part, QUICK_FOLDER / "debug" / part, ignore=own)
