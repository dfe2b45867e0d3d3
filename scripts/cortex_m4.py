"""Builds libsnc.a for a Cortex-M4 with no operating system, installs it, and builds and runs the relay against that."""

import os
import re
import shutil
import sys
from pathlib import Path

from cluster import ROOT, run
from toolchain import rust_for

PACKAGES = "gcc-arm-none-eabi picolibc-arm-none-eabi qemu-system-arm"
FOLDER = ROOT / "target/cross/cortex-m4"
TOOLCHAIN = f"-DCMAKE_TOOLCHAIN_FILE={ROOT}/cmake/toolchains/cortex-m4.cmake"
CLOCK_HZ = 168e6
BLOCK_BITS = 1024 * 8


def build() -> Path:
    if not shutil.which("arm-none-eabi-gcc"):
        sys.exit(f"arm-none-eabi-gcc is missing; on Debian, install {PACKAGES}")
    cargo, rustc, from_source = rust_for("thumbv7em-none-eabihf")
    settings = {"CARGO": cargo, "RUSTC": rustc, "BUILD_STD": from_source, "TESTS": True}
    common = [TOOLCHAIN, "-DCMAKE_BUILD_TYPE=MinSizeRel"]
    run("cmake", "-S", ROOT, "-B", FOLDER, *common, *(f"-DSNC_{key}={value}" for key, value in settings.items()))
    run("cmake", "--build", FOLDER)
    run("cmake", "--install", FOLDER, "--prefix", FOLDER / "installed")
    run("cmake", "-S", ROOT / "c_examples", "-B", FOLDER / "user", *common, f"-DCMAKE_PREFIX_PATH={FOLDER}/installed")
    run("cmake", "--build", FOLDER / "user")
    relay = FOLDER / "user/cortex_m4/relay"
    sections = {
        name: int(size) for name, size in re.findall(r"^\.(\w+) +(\d+)", run("arm-none-eabi-size", "-A", relay), re.M)
    }
    flash, ram = sections["init"] + sections["text"] + sections["data"], sections["data"] + sections["bss"]
    print(f"  flash {flash / 1024:.0f} KiB; heap and static data {ram / 1024:.1f} KiB", flush=True)
    return relay


def build_and_test() -> None:
    print("cortex-m4", flush=True)
    relay = build()
    run("ctest", "--output-on-failure", cwd=FOLDER)
    print("  the vectors pass, each call with the least memory that it accepts", flush=True)
    tests = ["--test=suite", "cortex_m4::", "--", "--ignored", "--nocapture"]
    wrapper = {"SNC_RELAY": str(relay), "RUSTC_WORKSPACE_WRAPPER": str(ROOT / "scripts/rustc-for-tests")}
    features = os.environ.get("FEATURES", "").split()
    shown = run("cargo", "test", "--locked", "--workspace", *features, *tests, cwd=ROOT, env=os.environ | wrapper)
    print(f"  stack {max(map(int, re.findall(r'm4: stack ([0-9]+)', shown))) / 1024:.1f} KiB")
    for check, count in sorted(re.findall(r"m4: (.*): (\d+) instructions", shown)):
        rate = BLOCK_BITS * CLOCK_HZ / int(count) / 1000
        print(f"  {check}: {int(count) / 1e6:.1f} million instructions for each frame that it sends")
        print(f"    an estimate, at one instruction a cycle and 168 MHz: {rate:.0f} kbit/s")
