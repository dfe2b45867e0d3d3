"""How the time and memory of `snc run` grow with ten times the file, the nodes and the inputs."""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from cluster import BUTTERFLY, SNC, network_file


def cost(links: list[str], megabytes: int) -> tuple[float, float]:
    """Processor seconds and peak MiB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "net.toml").write_text(network_file(links, "", {}))
        with open(folder / "file", "wb") as file:
            file.writelines(random.Random(seed).randbytes(1_000_000) for seed in range(megabytes))
        command = [str(SNC), "run", "net.toml", "--input", "file", "--out", "out"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the run failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def chain(nodes: int) -> list[str]:
    return [f"N{index - 1} -> N{index}" for index in range(1, nodes)]


def fan(inputs: int) -> list[str]:
    return [f"S -> P{index} -> N" for index in range(inputs)] + ["N -> D"]


if __name__ == "__main__":
    for title, usual, tenfold in [
        ("file, 20 to 200 MB", (BUTTERFLY, 20), (BUTTERFLY, 200)),
        ("nodes, 20 to 200", (chain(20), 4), (chain(200), 4)),
        ("inputs, 10 to 100", (fan(10), 4), (fan(100), 4)),
    ]:
        (seconds, memory), (more_seconds, more_memory) = cost(*usual), cost(*tenfold)
        print(f"{title:<20} {seconds:.1f} to {more_seconds:.1f} s, {memory:.0f} to {more_memory:.0f} MiB", flush=True)
