"""Both promises, against each released commit. Each check is also shown something that it must refuse."""

from base import STRICT, Case, data
from cluster import BUILD, ROOT, SNC, Cluster, free_addresses
from released import FOLDERS, build_all
from rust_api import Api

OLD, OLD_TOOL = FOLDERS[1], FOLDERS[1] / "snc"
SECOND, SECOND_TOOL = FOLDERS[2], FOLDERS[2] / "snc"
SETTINGS = 'version = 1\nsuite = "ed25519"\nnodes.N.protocol = "log-pip"'


def setUpModule():
    build_all()


class Programs(Case):
    def build(self, compiler, headers, *sources, status=0):
        flags = [*STRICT, "-D_DEFAULT_SOURCE=", "-DHAS_QUIC", f'-DVECTORS="{SECOND}/tests/vectors/v1"', f"-I{headers}"]
        library = [BUILD / "libsnc.so", f"-Wl,-rpath,{BUILD}", "-lpthread"]
        self.call(compiler, *flags, *sources, *library, "-o", "program", status=status)
        return self.folder / "program"

    def test_released_c_and_cpp_programs_run_with_either_header(self):
        for old in FOLDERS.values():
            for headers in [old / "include", ROOT / "include"]:
                self.assertIn("D decoded", self.call(self.build("cc", headers, old / "c_examples/tokens.c")))
                self.assertIn("decoded", self.call(self.build("c++", headers, old / "c_examples/transfer.cpp")))
                for name in ["network", "vectors"]:
                    self.call(self.build("cc", headers, old / f"tests/c/{name}.c", old / "tests/c/support.c"))

    def test_a_header_that_has_lost_a_function_is_noticed(self):
        self.write("broken/snc.h", (ROOT / "include/snc.h").read_text().replace("snc_combine(", "snc_mix("))
        self.build("cc", self.folder / "broken", OLD / "c_examples/tokens.c", status=1)

    def test_the_released_router_works_under_version_2(self):
        for old in FOLDERS.values():
            router = self.build("cc", old / "include", old / "c_examples/router.c")
            with Cluster(["S -> N -> D"]) as cluster:
                cluster.router("N", router), cluster.recv("D")
                cluster.tool("S", "send", self.write("file", data(900_000)))
                self.assertTrue(cluster.report("S")["sinks"]["D"]["complete"])
                self.assertEqual(cluster.output("D").read_bytes(), data(900_000))

    def test_released_java_programs_run(self):
        jar = BUILD / "java/snc.jar"
        for old in FOLDERS.values():
            sources = [old / "java/test/BindingTest.java", old / "java/examples/Relay.java"]
            self.call("javac", "-cp", jar, "-d", ".", *sources)
            java = ["java", f"-Djava.library.path={BUILD}/java", "-cp", f"{jar}:.", "BindingTest"]
            self.call(*java, old / "tests/vectors/v1/ed25519", ROOT / "tests/vectors/v2/ed25519")
        self.call("jar", "--extract", "--file", jar)
        (self.folder / "snc/Peer.class").unlink()
        self.call("javac", "-cp", ".", "-d", "again", *sources, status=1)

    def test_the_rust_api_has_lost_nothing(self):
        old, new = Api(OLD).claims, Api(ROOT).claims
        self.assertGreater(len(old), 2000)
        self.assertEqual(sorted(old - new), [])
        self.assertEqual(sorted(Api(SECOND).claims - new), [])
        # The way back is a breaking change, in each of these kinds.
        for lost in ["Node::poll_batch", "Event::Absence", "Params::version"]:
            self.assertTrue(any(lost in claim for claim in new - old), lost)


class Files(Case):
    def test_the_released_vectors_are_unchanged(self):
        self.call("diff", "--recursive", OLD / "tests/vectors/v1", ROOT / "tests/vectors/v1")
        self.call("diff", "--recursive", SECOND / "tests/vectors/v2", ROOT / "tests/vectors/v2")
        self.call(
            "diff", "--recursive", "--brief", OLD / "tests/vectors/v1/dsa", ROOT / "tests/vectors/v2/dsa", status=1
        )

    def test_what_the_released_tool_stored_opens(self):
        self.network('version = 1\nblock_size = 512\nnodes.N.protocol = "log-pip"')
        self.call(OLD_TOOL, "setup", "net.toml", "--out", "keys")
        self.snc("generators", "net.toml", "--key", "keys/nodes/S.key", "--out", "again")
        sign = ["--keys", "keys/nodes", "--authority", "keys/authority.key"]
        self.snc("manifest", "net.toml", *sign, "--out", "new.snc")
        self.call(OLD_TOOL, "inspect", "new.snc")
        self.snc("inspect", "keys/manifest.snc")
        self.call(OLD_TOOL, "run", "net.toml", "--input", "net.toml", "--out", "out", "--cheat", "N=pollute")
        evidence = next(self.folder.glob("out/evidence/*.evidence"))
        self.assertEqual(self.json("judge", "--manifest", "out/manifest.snc", evidence)["node"], "N")
        self.snc("judge", "--manifest", "keys/manifest.snc", evidence, status=1)

        # The same keys move to version 2, which the released tool cannot read.
        self.network("block_size = 512\nepoch = 2")
        self.snc("manifest", "net.toml", *sign, "--out", "second.snc")
        self.assertIn("version 2", self.call(OLD_TOOL, "inspect", "second.snc", status=2))

    def test_old_and_new_nodes_work_side_by_side(self):
        for old in ["SN", "ADB"]:
            with Cluster(["S -> A -> N -> D", "S -> B -> N"], SETTINGS) as cluster:
                cluster.tools = {name: OLD_TOOL if name in old else SNC for name in "SABND"}
                cluster.tool("A", "relay"), cluster.tool("B", "relay"), cluster.tool("N", "relay"), cluster.recv("D")
                cluster.tool("S", "send", self.write("file", data(200_000)))
                self.assertEqual(cluster.report("S")["convictions"] + cluster.report("D")["convictions"], [])
                self.assertEqual(cluster.output("D").read_bytes(), data(200_000))

    def test_what_the_second_release_stored_opens(self):
        self.network('block_size = 512\nrates = { default = 10, "S -> B" = 2 }')
        self.call(SECOND_TOOL, "setup", "net.toml", "--out", "keys")
        self.snc("inspect", "keys/manifest.snc")
        sign = ["--keys", "keys/nodes", "--authority", "keys/authority.key"]
        self.snc("manifest", "net.toml", *sign, "--out", "new.snc")
        self.call(SECOND_TOOL, "inspect", "new.snc")
        report = self.call(
            SECOND_TOOL, "run", "net.toml", "--input", "net.toml", "--out", "out", "--cheat", "N=pollute", "--json"
        )
        evidence = next(self.folder.glob("out/evidence/*.evidence"))
        self.assertEqual(self.json("judge", "--manifest", "out/manifest.snc", evidence)["node"], "N")
        self.snc("plan", "net.toml", "--svg", "net.svg", "--report", self.write("report", report))

    def test_nodes_of_the_second_release_and_of_this_one_work_side_by_side(self):
        for old in ["SN", "ADB"]:
            with Cluster(["S -> A -> N -> D", "S -> B -> N"], SETTINGS.replace("= 1", "= 2")) as cluster:
                cluster.tools = {name: SECOND_TOOL if name in old else SNC for name in "SABND"}
                cluster.tool("A", "relay"), cluster.tool("B", "relay"), cluster.tool("N", "relay"), cluster.recv("D")
                cluster.tool("S", "send", self.write("file", data(900_000)))
                self.assertEqual(cluster.report("S")["convictions"] + cluster.report("D")["convictions"], [])
                self.assertEqual(cluster.output("D").read_bytes(), data(900_000))

    def test_a_child_of_the_second_release_is_served_on_its_own_link_beside_a_group(self):
        group = free_addresses("G")["G"].replace("127.0.0.1", "239.77.0.1")
        with Cluster(["S -> D1", "S -> D2", "S -> D3"], f'suite = "ed25519"\nnodes.S.group = "{group}"') as cluster:
            cluster.tools["D3"] = SECOND_TOOL
            cluster.recv("D1"), cluster.recv("D2"), cluster.recv("D3")
            cluster.tool("S", "send", self.write("file", data(900_000)))
            report = cluster.report("S")
            self.assertEqual((report["convictions"], report["links"]["D3"]["in_group"]), ([], False))
            for sink in ["D1", "D3"]:
                cluster.wait(sink)
                self.assertEqual(cluster.output(sink).read_bytes(), data(900_000))

    def test_an_exchange_that_cannot_work_is_noticed(self):
        with Cluster(["S -> D"], 'suite = "ed25519"\ngive_up_ms = 4000') as cluster:
            cluster.tools["D"] = OLD_TOOL
            cluster.recv("D"), cluster.tool("S", "send", self.write("file", "x"))
            self.assertFalse(cluster.report("S", status=1)["sinks"]["D"]["complete"])
