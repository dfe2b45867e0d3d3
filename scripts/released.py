"""Builds the tool of each released commit, for the compatibility tests."""

import fcntl
import io
import os
import platform
import shutil
import subprocess
import tarfile

from cluster import ROOT, run

RELEASES = {1: "927d3abad18ce902aea171a99f1d974c86879450", 2: "b7b5a4a538f2cf8018a5ad68c0d934be0cdc41c7"}
FOLDERS = {version: ROOT / "target/released" / commit for version, commit in RELEASES.items()}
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


def manifest(version: int) -> str:
    """The release's own targets, with today's features, dependencies and profiles."""
    targets = (FOLDERS[version] / "Cargo.toml").read_text().partition("[features]")[0]
    today = (ROOT / "Cargo.toml").read_text().partition("[features]")[2]
    if version == 1:
        today = today.replace('"dep:openssl-sys"', '"dep:openssl", "dep:openssl-sys"')
        today += '[dependencies.openssl]\nversion = "0.10"\noptional = true\n'
    return f"{targets}[features]{today}\n[workspace]\n"


def build(version: int) -> None:
    folder = FOLDERS[version]
    archive = subprocess.run(["git", "archive", RELEASES[version]], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise RuntimeError("a released commit is not in this clone; run `git fetch --unshallow`")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    (folder / "Cargo.toml").write_text(manifest(version))
    shutil.copy(ROOT / "Cargo.lock", folder)
    run("cargo", "update", "--workspace", cwd=folder)
    run("cargo", "build", "--bin", "snc", *QUICK_BUILD, cwd=folder, env=QUICK_ENVIRONMENT)
    shutil.move(QUICK_FOLDER / "debug/snc", folder / "snc")


def build_all() -> None:
    copy_dependencies()
    for version, folder in FOLDERS.items():
        if not (folder / "snc").exists():
            build(version)


if __name__ == "__main__":
    build_all()
