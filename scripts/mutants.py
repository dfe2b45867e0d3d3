"""Turns off each protocol check in turn, and fails unless some test then fails."""

import collections
import json
import os
import re
import subprocess
import sys
import tempfile

from cluster import ROOT, run

# The modules whose tests craft messages. The others play whole networks, and take long.
MODULES = ["accountability::", "rules::", "vectors::", "tampering::no_damaged"]


def checks() -> list[str]:
    """Every call of `require` or `holds`, as FILE:LINE."""
    places = []
    for path in sorted(ROOT.glob("src/**/*.rs")):
        for number, line in enumerate(path.read_text().splitlines(), 1):
            is_check = re.search(r"(?<![.\w])(?<!fn )(require|holds)\(", line) and not line.strip().startswith("//")
            if is_check and path.name != "verdict.rs":
                places.append(f"{path.relative_to(ROOT)}:{number}")
    return places


def build() -> str:
    features = ["--features", "test-switches", *os.environ.get("FEATURES", "").split()]
    output = run(
        "cargo", "test", "--locked", *features, "--test", "suite", "--no-run", "--message-format=json", cwd=ROOT
    )
    artifacts = [json.loads(line) for line in output.splitlines()]
    return str(next(it["executable"] for it in artifacts if it.get("target", {}).get("name") == "suite"))


def tests_by_check(suite: str) -> dict[str, set[str]]:
    """Runs the tests as they are, and notes in which of them each check refuses something."""
    found = collections.defaultdict(set)
    with tempfile.NamedTemporaryFile("r") as log:
        run(suite, *MODULES, env=os.environ | {"SNC_CHECK_LOG": log.name})
        for place, test in map(str.split, set(log)):
            found[place].add(test)
    return found


def fails_without(suite: str, place: str, test: str) -> bool:
    environment = os.environ | {"SNC_CHECK_OFF": place}
    done = subprocess.run([suite, "--exact", test], env=environment, capture_output=True, timeout=600, check=False)
    return done.returncode != 0


def main() -> None:
    suite = build()
    tests, unneeded = tests_by_check(suite), []
    for place in checks():
        needs = next((test for test in sorted(tests[place]) if fails_without(suite, place, test)), None)
        print(f"{place:32} {needs or 'NO TEST NEEDS IT'}", flush=True)
        if not needs:
            unneeded.append(place)
    if unneeded:
        sys.exit(f"{len(unneeded)} checks can be removed with no test failing")


if __name__ == "__main__":
    main()
