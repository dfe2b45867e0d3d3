"""Turns off each protocol check in turn, and fails unless some test then fails."""

import collections
import json
import os
import re
import subprocess
import sys
import tempfile

from cluster import ROOT, run

# The modules whose tests craft messages, or play one rule each. The others take long.
MODULES = [
    "trace_rules::",
    "traces::rule_",
    "mesh::topology::plan::",
    "mesh::forgeries::",
    "mesh::trust::",
    "mesh::items::relays_see",
    "accountability::",
    "rules::",
    "vectors::",
    "tampering::no_damaged",
]


def checks() -> list[str]:
    """Every call of `require` or `holds`, as FILE:LINE."""
    places = []
    for path in sorted(ROOT.glob("src/**/*.rs")):
        for number, line in enumerate(path.read_text().splitlines(), 1):
            is_check = re.search(r"(?<![.\w])(?<!fn )(require|holds)\(", line) and not line.strip().startswith("//")
            if is_check and path.name != "verdict.rs":
                places.append(f"{path.relative_to(ROOT)}:{number}")
    return places


def build() -> list[str]:
    """The programs that run the library's own tests and the suite."""
    features = ["--features", "test-switches", *os.environ.get("FEATURES", "").split()]
    targets = ["--lib", "--test", "suite"]
    output = run("cargo", "test", "--locked", *features, *targets, "--no-run", "--message-format=json", cwd=ROOT)
    artifacts = [json.loads(line) for line in output.splitlines()]
    return [it["executable"] for it in artifacts if it.get("executable") and it["profile"]["test"]]


def tests_by_check(programs: list[str]) -> dict[str, set[tuple[str, str]]]:
    """Runs the tests as they are, and notes in which of them each check refuses something."""
    found = collections.defaultdict(set)
    for program in programs:
        with tempfile.NamedTemporaryFile("r") as log:
            run(program, *MODULES, env=os.environ | {"SNC_CHECK_LOG": log.name})
            for place, test in map(str.split, set(log)):
                found[place].add((program, test))
    return found


def fails_without(place: str, program: str, test: str) -> bool:
    environment = os.environ | {"SNC_CHECK_OFF": place}
    done = subprocess.run([program, "--exact", test], env=environment, capture_output=True, timeout=600, check=False)
    return done.returncode != 0


def main() -> None:
    tests, unneeded = tests_by_check(build()), []
    for place in checks():
        needs = next((test for program, test in sorted(tests[place]) if fails_without(place, program, test)), None)
        print(f"{place:32} {needs or 'NO TEST NEEDS IT'}", flush=True)
        if not needs:
            unneeded.append(place)
    if unneeded:
        sys.exit(f"{len(unneeded)} checks can be removed with no test failing")


if __name__ == "__main__":
    main()
