"""What the system tests share. Each test works in a temporary folder, outside the checkout."""

import json
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

from cluster import BUTTERFLY, ROOT, SNC, network_file, refuse_panic

VECTORS = ROOT / "tests/vectors/v1"
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
SMALL = 'suite = "ed25519"\nblock_size = 512'


def data(size):
    return random.Random(size).randbytes(size)


def partial_size(folder):
    """The bytes that sinks have written so far."""
    try:
        return sum(path.stat().st_size for path in folder.glob(".snc-*.partial"))
    except FileNotFoundError:
        return 0


class Case(unittest.TestCase):
    def setUp(self):
        temporary = tempfile.TemporaryDirectory(prefix="snc-")
        self.addCleanup(temporary.cleanup)
        self.folder = Path(temporary.name)

    def write(self, name, contents):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    def network(self, settings=SMALL, links=BUTTERFLY):
        return self.write("net.toml", network_file(links, settings, {}))

    def call(self, *command, status=0, **options):
        """Runs a command in the folder, and returns what it printed: its errors, if it is to fail."""
        options = {"cwd": self.folder, "timeout": 900, "stdin": subprocess.DEVNULL} | options
        done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
        self.assertEqual(done.returncode, status, f"{command}\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
        refuse_panic(done.stderr)
        return done.stderr if status == 2 else done.stdout

    def snc(self, *arguments, **options):
        return self.call(SNC, *arguments, **options)

    def json(self, *arguments, **options):
        return json.loads(self.snc(*arguments, "--json", **options))

    def refuses(self, words, *arguments, **options):
        self.assertIn(words, self.snc(*arguments, status=2, **options))
