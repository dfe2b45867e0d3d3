"""Compiles the Java binding against Android's API and into dex, and the Rust half for AArch64. It needs no NDK.

ANDROID_JAR and DX_JAR name the jars of Debian's libandroid-23-java and dalvik-exchange, if they are not installed.
"""

import os
import sys
from pathlib import Path

from cluster import ROOT, run
from toolchain import rust_for

FOLDER = ROOT / "target/cross/android"
TRIPLE = "aarch64-linux-android"


def jar(variable: str, usual: str) -> Path:
    path = Path(os.environ.get(variable) or usual)
    if not path.is_file():
        sys.exit(f"{path} is missing; install Debian's libandroid-23-java and dalvik-exchange, or set {variable}")
    return path


def build_dex() -> None:
    android = jar("ANDROID_JAR", "/usr/lib/android-sdk/platforms/android-23/android.jar")
    dx = jar("DX_JAR", "/usr/share/java/com.android.dx.jar")
    against_android = ["-source", "8", "-target", "8", "-bootclasspath", str(android), "-Xlint:all,-options", "-Werror"]
    sources = sorted(ROOT.glob("java/src/snc/*.java"))
    run("javac", *against_android, "-h", FOLDER / "headers", "-d", FOLDER / "classes", *sources)
    dex = FOLDER / "classes.dex"
    run("java", "-cp", dx, "com.android.dx.command.Main", "--dex", f"--output={dex}", FOLDER / "classes")
    print(f"built {dex.relative_to(ROOT)} from {len(sources)} sources")


def build_library() -> None:
    cargo, rustc, from_source = rust_for(TRIPLE)
    command = [cargo, "rustc", "--release", "--locked", "--lib", "--crate-type=staticlib", "--no-default-features"]
    environment = os.environ | {"RUSTC": rustc} | ({"RUSTC_BOOTSTRAP": "1"} if from_source else {})
    # QUIC's cryptography has C in it, and so needs the NDK's compiler.
    quic = ["--features=quic"] * ("CC_aarch64_linux_android" in os.environ)
    more = [*quic, *["-Zbuild-std"] * from_source]
    run(*command, "--target", TRIPLE, "--target-dir", FOLDER, *more, cwd=ROOT, env=environment)
    library = (FOLDER / TRIPLE / "release/libsnc.a").relative_to(ROOT)
    print(f"built {library}, {'with' if quic else 'without'} QUIC; docs/guide/integration.md has the NDK step")


if __name__ == "__main__":
    build_dex()
    build_library()
