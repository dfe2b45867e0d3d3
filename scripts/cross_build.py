"""`make cross-build`: builds for a Cortex-M4, and a router's tool for big-endian MIPS with musl. It runs neither."""

import cortex_m4
import cross_tool
from cluster import ROOT

if __name__ == "__main__":
    cortex_m4.build()
    print("built", cross_tool.build(cross_tool.MACHINES["tool-mips"], ROOT / "target/cross/quick-mips", "unoptimized"))
