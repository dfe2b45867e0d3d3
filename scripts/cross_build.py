"""`make cross-build`: builds for a Cortex-M4, and the library and a router's tool for big-endian MIPS with musl."""

import cortex_m4
import cross_tool
from cluster import ROOT

# Before its first link, Zig compiles all of musl, which takes over a minute. `make cross-test` links and runs the tool.
# Position-independent code is what LLVM compiles fastest for MIPS.
UNLINKED = ["-Clinker=true", "-Crelocation-model=pic"]

if __name__ == "__main__":
    cortex_m4.build()
    machine, folder = cross_tool.MACHINES["tool-mips"], ROOT / "target/cross/quick-mips"
    library = cross_tool.compile_tool(machine, folder, "unoptimized", UNLINKED, "-Dwarnings") / "deps/libsnc.a"
    print(f"built {library}, of {library.stat().st_size} bytes, and compiled the tool")
