"""Fills in the tables of docs/guide/evaluation.md, between their markers, and draws its plots."""

import json
import math
import re
import statistics
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import plots
from cluster import BUILD, ROOT, SNC, Word, network_file, run

PARENTS = [1, 2, 3, 5, 7, 10, 15, 50]
PROTOCOLS = ["pip", "log-pip"]
# The paper's table, in milliseconds to send and verify with coefficients of one: PIP, then Log-PIP.
PAPER = {
    "C": (
        "0.2/0.3 0.2/0.6 0.2/0.8 0.2/1.4 0.2/1.9 0.2/2.8 0.2/4.2 0.3/14",
        "0.3/0.2 0.3/0.2 0.3/0.3 0.3/0.3 0.3/0.3 0.3/0.4 0.3/0.4 0.4/0.4",
    ),
    "Java": (
        "2.3/4.5 2.3/9 2.3/14 2.3/23 2.3/32 2.3/45 2.3/68 2.3/224",
        "2.7/4.5 2.7/4.6 2.8/4.6 2.8/4.7 2.9/4.7 2.9/4.7 3.0/4.7 3.4/4.7",
    ),
}
# A seal on one frame in the paper suite, with its length.
SEAL = 44
TOOLS = ROOT / "target/evaluation"


@dataclass
class Measured:
    """Median milliseconds, and bytes."""

    timings: dict[str, str]
    token: float
    packet: float
    token_bytes: int
    exchange_bytes: int


# The paper's tokens and its strict rule.
PAPERS_RULES = 'tokens = "points"\nrequire = "all"\ntransport = "plain"'


def table(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---:"] * len(header), *rows])


def medians(output: str) -> list[float]:
    return [statistics.median(map(float, column)) for column in zip(*map(str.split, output.splitlines()), strict=True)]


def measure(settings: str, parents: int, protocol: str, java: bool = False) -> Measured:
    links = [f"S -> P{index} -> N" for index in range(parents)] + ["N -> D"]
    with tempfile.TemporaryDirectory() as folder:
        text = network_file(links, f'{PAPERS_RULES}\n{settings}\nnodes.N.protocol = "{protocol}"', {})
        Path(folder, "net.toml").write_text(text)
        run(SNC, "setup", "net.toml", "--out", ".", "--too-weak-to-deploy", cwd=folder)
        found = {"C": medians(run(TOOLS / ("timing-bfkw" if "bfkw" in settings else "timing"), parents, cwd=folder))}
        if java:
            paths = [f"-Djava.library.path={BUILD}/java", "-cp", f"{BUILD}/java/snc.jar:{TOOLS}"]
            found["Java"] = medians(run("java", *paths, "Timing", parents, cwd=folder))
        token_bytes = json.loads(run(SNC, "inspect", "frame", cwd=folder))["body"]["token_bytes"]
    timings = {language: f"{send:.2f}/{seal + token:.2f}" for language, (send, seal, token, *_) in found.items()}
    return Measured(timings, found["C"][2], found["C"][3], token_bytes, int(sum(found["C"][4:])))


def throughput() -> dict[str, str]:
    axes, rows = plots.panels(2), []
    for panel, (nodes, edges, packets, cheats, most) in zip(
        axes, [(50, 1000, 5, 1, 10), (100, 2000, 20, 10, 20)], strict=True
    ):
        flags = f"--nodes {nodes} --edges {edges} --packets {packets} --byzantine {cheats} --min-cut {most} --json"
        start, found = time.monotonic(), json.loads(run(SNC, "sim", *flags.split()))
        print(f"snc sim {flags}: {time.monotonic() - start:.1f} s", flush=True)
        for mode, label in [(3, "forced to code"), (2, "forward one packet"), (1, "nothing new")]:
            means, spread = (
                [row[f"mode{mode}"] for row in found],
                [row["spread"][mode - 1]["deviation"] for row in found],
            )
            panel.errorbar(
                range(1, most + 1), means, spread, fmt="xs^o"[mode] + "-", ms=4, capsize=2, label=f"{mode}: {label}"
            )
        panel.set(
            title=f"{nodes} nodes, {packets} packets, {cheats} on the cut", xlabel="min-cut", ylabel="rank at the sink"
        )
        panel.set_xticks(range(0, most + 1, most // 10))
        panel.locator_params(axis="y", integer=True)
        panel.legend()
        for row in found:
            if row["min_cut"] in ([2, 3, 5, 10] if cheats == 1 else [5, 10, 15, 20]):
                ranks = [f"{row[f'mode{mode + 1}']:.1f} ± {row['spread'][mode]['deviation']:.1f}" for mode in range(3)]
                rows.append([nodes, cheats, row["min_cut"], *ranks])
    plots.save(axes, "throughput.svg")
    return {"throughput": table(["nodes", "cheats", "min-cut", "mode 1", "mode 2", "mode 3"], rows)}


def timing_and_sizes() -> dict[str, str]:
    settings = 'suite = "paper"\nblock_size = 19\ngeneration_size = 2\ncoefficients = "{}"'
    rules = ["ones", "bound"]
    found = {
        (d, p, rule): measure(settings.format(rule), d, p, True) for d in PARENTS for p in PROTOCOLS for rule in rules
    }
    header = [
        "parents",
        *(f"{name}: {kind}" for name in ["PIP", "Log-PIP"] for kind in ["paper", "ones", "pseudorandom"]),
    ]
    tables = {}
    for language, papers in PAPER.items():
        rows: list[list[object]] = [[d] for d in PARENTS]
        for protocol, paper in zip(PROTOCOLS, papers, strict=True):
            for row, d, cell in zip(rows, PARENTS, paper.split(), strict=True):
                row += [cell, *(found[d, protocol, rule].timings[language] for rule in rules)]
        tables[language] = table(header, rows)

    def sizes(d: int) -> list[object]:
        pip, log_pip = (found[d, protocol, "bound"] for protocol in PROTOCOLS)
        formulas = [(d * (1024 + 320) + 320) // 8, (480 + 1024 + 2 * 1024 * math.ceil(math.log2(d))) // 8]
        return [d, formulas[0], pip.token_bytes + SEAL, formulas[1], log_pip.token_bytes + SEAL, log_pip.exchange_bytes]

    header = [
        "parents",
        "PIP: formula",
        "PIP: ours",
        "Log-PIP: formula",
        "Log-PIP: in the frame",
        "challenge and response",
    ]
    return tables | {"sizes": table(header, map(sizes, PARENTS))}


def overhead() -> dict[str, str]:
    rows = []
    for block in [1024, 8192, 32768]:
        for name, protocol in zip(["PIP", "Log-PIP"], PROTOCOLS, strict=True):
            found = measure(f'suite = "bfkw"\nblock_size = {block}', 3, protocol)
            shares = [f"{found.token / found.packet / frames:.0%}" for frames in [1, 3]]
            rows.append([block, name, found.token_bytes, f"{found.token:.2f}", f"{found.packet:.1f}", *shares])
    header = ["block", "protocol", "token, bytes", "token, ms", "bfkw, ms", "of one check", "of three"]
    return {"overhead": table(header, rows)}


def detection() -> dict[str, str]:
    found = json.loads((ROOT / "target/detection.json").read_text())
    rows: dict[int, list[str]] = {}
    for row in found:
        bound = 1 - (1 - row["challenges"] / row["parents"]) ** row["frames"]
        rows.setdefault(row["parents"], []).append(f"{row['rate']:.3f} ({bound:.3f})")
    header = ["d", *(f"t = {row['challenges']}, r = {row['frames']}" for row in found[:3])]
    return {"detection": table(header, ([d, *cells] for d, cells in rows.items()))}


def build_tools() -> None:
    TOOLS.mkdir(parents=True, exist_ok=True)
    # The libraries leave bfkw out unless they are asked, so it gets a build of its own.
    run("cmake", "-S", ROOT, "-B", TOOLS, "-DSNC_BFKW=ON", "-DSNC_TOOL=OFF", f"-DSNC_CARGO_DIR={BUILD}/cargo")
    run("cmake", "--build", TOOLS)
    for name, library in [("timing", BUILD), ("timing-bfkw", TOOLS)]:
        linking: list[Word] = [library / "libsnc.so", f"-Wl,-rpath,{library}"]
        run("cc", "-O2", f"-I{ROOT}/include", ROOT / "benches/timing.c", *linking, "-o", TOOLS / name)
    run("javac", "-cp", BUILD / "java/snc.jar", "-d", TOOLS, ROOT / "benches/Timing.java")


if __name__ == "__main__":
    build_tools()
    page = ROOT / "docs/guide/evaluation.md"
    text = page.read_text()
    for marker, contents in (throughput() | timing_and_sizes() | overhead() | detection()).items():
        start, end = f"<!-- {marker} -->", "<!-- end -->"
        text, count = re.subn(f"{start}.*?{end}", f"{start}\n\n{contents}\n{end}", text, flags=re.S)
        assert count == 1, f"docs/guide/evaluation.md has no marker for {marker}"
    page.write_text(text)
    print("wrote docs/guide/evaluation.md and docs/guide/throughput.svg")
