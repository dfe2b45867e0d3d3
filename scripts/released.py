"""Builds the tool of each released commit, for the compatibility tests."""

import io
import os
import shutil
import subprocess
import tarfile

from cluster import ROOT, run

RELEASES = {1: "927d3abad18ce902aea171a99f1d974c86879450", 2: "b7b5a4a538f2cf8018a5ad68c0d934be0cdc41c7"}
FOLDERS = {version: ROOT / "target/released" / commit for version, commit in RELEASES.items()}


def build(version: int) -> None:
    folder = FOLDERS[version]
    archive = subprocess.run(["git", "archive", RELEASES[version]], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise RuntimeError("a released commit is not in this clone; run `git fetch --unshallow`")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    # With today's settings and folder, the dependencies are those that the tests have compiled already.
    own, today = ((path / "Cargo.toml").read_text() for path in [folder, ROOT])
    profiles = today[today.index("[profile.dev]") : today.index("[profile.release")]
    own = own.partition("[profile.")[0].replace('name = "snc"\npath', 'name = "snc-released"\npath')
    own = own.replace('crate-type = ["lib", "staticlib", "cdylib"]', "")
    (folder / "Cargo.toml").write_text(f"{own}\n{profiles}\n[profile.dev.package.snc]\nopt-level = 0\n[workspace]\n")
    features = os.environ.get("FEATURES", "").split()
    run("cargo", "build", "--locked", "--bin", "snc-released", *features, "--target-dir", ROOT / "target", cwd=folder)
    shutil.move(ROOT / "target/debug/snc-released", folder / "snc")


def build_all() -> None:
    for version, folder in FOLDERS.items():
        if not (folder / "snc").exists():
            build(version)


if __name__ == "__main__":
    build_all()
