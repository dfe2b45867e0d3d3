"""What each release wrote opens in this one. The files are in tests/vectors."""

import shutil
import tarfile

from base import Case, data
from cluster import ROOT, Cluster, Mesh, until

VECTORS = ROOT / "tests/vectors"


def adopt(cluster, folder, names):
    """Has a cluster run on a stored manifest and keys, at its own addresses. Returns the arguments for each node."""
    shutil.copy(folder / "manifest.snc", cluster.manifest), shutil.copy(folder / "authority.pub", cluster.authority)
    for name in names:
        shutil.copy(folder / f"{name}.key", cluster.key(name))
    return {name: ["--bind", cluster.addresses[name]] for name in names}


class Stored(Case):
    def test_evidence_of_each_version_convicts_and_every_file_can_be_inspected(self):
        for name in ["v1/ed25519", "v1/dsa", "v2/ed25519", "v2/dsa", "mesh"]:
            folder = VECTORS / name
            verdict = self.json("judge", "--manifest", folder / "manifest.snc", folder / "polluted.evidence")
            self.assertEqual((verdict["guilty"], verdict["fault"]), (True, 5))
        for path in (VECTORS / "v1/ed25519").iterdir():
            if path.suffix not in (".key", ".pub", ".txt", ".toml"):
                self.assertIn('"version": 1', self.snc("inspect", path))

    def test_a_node_names_the_command_that_signs_a_manifest_of_version_1_again(self):
        old = VECTORS / "v1/chain"
        trust = ["--manifest", old / "manifest.snc", "--authority", old / "authority.pub"]
        self.refuses("`snc manifest ", "relay", *trust, "--key", old / "nodes/N.key")
        sign = ["--keys", old / "nodes", "--authority", old / "authority.key"]
        self.snc("manifest", old / "net.toml", *sign, "--out", "manifest.snc")
        for path in [old / "authority.pub", *old.glob("nodes/*.key")]:
            shutil.copy(path, self.folder)
        with Cluster(["S -> N -> D"]) as cluster:
            binds = adopt(cluster, self.folder, "SND")
            at = {name: ["--address", f"{name}={address}"] for name, address in cluster.addresses.items()}
            cluster.tool("N", "relay", *binds["N"], *at["S"], *at["D"]), cluster.recv("D", *binds["D"], *at["N"])
            cluster.tool("S", "send", self.write("file", data(300_000)), *binds["S"], *at["N"])
            self.assertTrue(cluster.report("S")["sinks"]["D"]["complete"])
            self.assertEqual(cluster.output("D").read_bytes(), data(300_000))

    def test_a_daemon_goes_on_from_a_stored_store(self):
        with Mesh(["a -- b -- c -- a"]) as mesh, tarfile.open(VECTORS / "daemon/stores.tar") as stores:
            binds = adopt(mesh, VECTORS / "daemon", "ac")
            stores.extractall(mesh.folder / "stores")
            nowhere = ["--address", f"b={mesh.addresses['b']}"]
            mesh.daemon("c", *binds["c"], *nowhere, "--address", f"a={mesh.addresses['a']}")
            until(lambda: (mesh.store("c") / ".snc/control").exists() and mesh.held("c") == 50_000 + 364 + 98_304)
            states = {item["name"]: (item["number"], item["state"]) for item in mesh.status("c")["items"]}
            self.assertEqual(states, {"image": (2, "stored"), "set": (1, "stored"), "half": (1, "arriving")})
            self.assertEqual(mesh.convicted("c"), ["b"])
            mesh.daemon("a", *binds["a"], *nowhere, "--address", f"c={mesh.addresses['c']}")
            until(lambda: mesh.has("c", "a", self.write("half", data(200_000))))
            self.assertLess(mesh.traffic("c"), 170_000)
            self.assertTrue(mesh.has("c", "a", self.write("image", data(50_000))))
            self.assertEqual((mesh.store("c") / "a/set/notes").read_bytes(), data(300))
