"""Runs the unittest classes in a folder, a few at once, since most of their time goes to waiting."""

import subprocess
import sys
import unittest
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

AT_ONCE = 3


def classes(suite: unittest.TestSuite) -> Iterator[str]:
    for test in suite:
        yield from classes(test) if isinstance(test, unittest.TestSuite) else [test.id().rpartition(".")[0]]


def passes(name: str) -> bool:
    command = [sys.executable, "-m", "unittest", "--verbose", name]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    print(done.stdout, end="", flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    loader = unittest.TestLoader()
    names = sorted(set(classes(loader.discover(sys.argv[1]))))
    if loader.errors or not names:
        sys.exit("\n".join(map(str, loader.errors)) or "no tests were found")
    with ThreadPoolExecutor(AT_ONCE) as pool:
        failed = [name for name, passed in zip(names, pool.map(passes, names), strict=True) if not passed]
    sys.exit(f"FAILED: {', '.join(failed)}" if failed else 0)
