"""Each fuzz target passes on its seeds, on damaged copies of them, and on what `make fuzz` has found here."""

import random

from base import Case
from cluster import ROOT

from fuzz import SEEDS, seeds

COPIES = 3


def damaged(seed, rng):
    at = rng.randrange(len(seed) + 1)
    return seed[:at] + rng.randbytes(rng.randrange(3)) + seed[at + rng.randrange(3) :]


class Corpus(Case):
    def test_every_target_passes(self):
        for target in SEEDS:
            rng, folder = random.Random(target), self.folder / target
            inputs = seeds(target) + [damaged(seed, rng) for seed in seeds(target) * COPIES]
            inputs += [path.read_bytes() for path in ROOT.glob(f"fuzz/corpus/{target}/*")]
            folder.mkdir()
            for number, data in enumerate(inputs):
                (folder / str(number)).write_bytes(data)
            replayed = self.call(ROOT / "target/debug/examples/replay", target, folder)
            self.assertEqual(len(replayed.splitlines()), len(inputs))
