"""Runs each fuzz target, or those named, for FUZZ_SECONDS (600). It needs `cargo install cargo-fuzz`."""

import base64
import os
import random
import re
import subprocess
import sys

from cluster import ROOT

VECTORS = "tests/vectors/v[123]/*/*"
SEEDS = {
    "messages": [
        f"{VECTORS}.{kind}"
        for kind in ["frame", "descriptor", "challenge", "response", "status", "ack", "beacon", "report", "alarm"]
    ]
    + ["tests/vectors/accounts/*.account"],
    "signed_files": [f"{VECTORS}.{kind}" for kind in ["snc", "cert", "generators"]],
    "network_file": ["examples/*.toml", f"{VECTORS}.toml"],
    "keys": [f"{VECTORS}.key", f"{VECTORS}.pub"],
    "graphml": ["examples/*.graphml"],
    "judge": [f"{VECTORS}.evidence"],
    "node": [],
    "link": [],
    "group": ["tests/vectors/group/*"],
    "mesh_files": ["examples/*.graphml", "tests/vectors/mesh*/mesh.toml", "tests/vectors/mesh/*.folder", "fuzz/maps/*"],
    "mesh_records": [
        f"tests/vectors/mesh3/*.{kind}" for kind in ["snc", "item", "plan", "presence", "report", "evidence"]
    ],
}


def seeds(target: str) -> list[bytes]:
    found = [path.read_bytes() for pattern in SEEDS[target] for path in sorted(ROOT.glob(pattern))]
    if target == "keys":
        found += [base64.b64decode(b"".join(pem.splitlines()[1:-1])) for pem in found]
    return found or [random.Random(seed).randbytes(120) for seed in range(16)]


def fuzz(target: str) -> bool:
    corpus = ROOT / "fuzz/corpus" / target
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds(target)):
        (corpus / f"seed-{index}").write_bytes(seed)
    # The targets reach no unsafe code but the vector kernel, so runs per second are worth more than a sanitizer.
    command = ["cargo", "fuzz", "run", "--sanitizer=none", "--debug-assertions", "--release", "--no-trace-compares"]
    command += ["--features=libfuzzer"]
    limits = [f"-max_total_time={os.environ.get('FUZZ_SECONDS', '600')}", "-timeout=20", "-rss_limit_mb=1024"]
    done = subprocess.run([*command, target, "--", *limits], cwd=ROOT, stderr=subprocess.PIPE, text=True, check=False)
    summary = re.search(r"Done \d+ runs in \d+ second", done.stderr)
    print(f"{target}: {summary[0]}s" if summary and not done.returncode else done.stderr[-6000:], flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    sys.exit(not all([fuzz(target) for target in sys.argv[1:] or SEEDS]))
