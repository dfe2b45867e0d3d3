"""Groups with real sockets, on loopback. `make net-test` has IPv6, broadcasts and a switch that drops multicast."""

import shutil

from base import STRICT, Case, data
from cluster import BUILD, ROOT, Cluster, Mesh, free_addresses, until

SIZE = 1_500_000


def group_of(*names):
    port = free_addresses("G")["G"].partition(":")[2]
    return 'suite = "ed25519"\nrates.default = 10\n' + "".join(
        f'nodes.{it}.group = "239.77.0.1:{port}"\n' for it in names
    )


class Groups(Case):
    def relays_from_group_to_group(self, *program):
        """N hears the group of S, and speaks to its own on the same address."""
        with Cluster(["S -> N -> D1", "N -> D2", "S -> D3"], group_of("S", "N")) as cluster:
            if program:
                cluster.start(
                    "N", *program, cluster.manifest, cluster.authority, cluster.key("N"), *["N"] * ("java" in program)
                )
            else:
                cluster.tool("N", "relay")
            for sink in ["D1", "D2", "D3"]:
                cluster.recv(sink, "--metrics", self.folder / sink)
            until(lambda: all(self.is_in_group(sink) for sink in ["D1", "D2"]))
            cluster.tool("S", "send", self.write("file", data(SIZE)))
            report = cluster.report("S")
            self.assertEqual([link["in_group"] for link in report["links"].values()], [True, True])
            for sink in ["D1", "D2", "D3"]:
                self.assertEqual(cluster.report(sink)["convictions"], [])
                self.assertEqual(cluster.output(sink).read_bytes(), data(SIZE))
            self.assertNotIn("own link", cluster.log("S") + cluster.log("N"))

    def is_in_group(self, sink):
        lines = (self.folder / sink).read_text().splitlines() if (self.folder / sink).exists() else []
        return any(line.startswith("snc_link_in_group") and line.endswith(" 1") for line in lines)

    def test_the_tool(self):
        self.relays_from_group_to_group()

    def test_the_c_router(self):
        self.relays_from_group_to_group(BUILD / "c_examples/router")

    def test_the_java_relay(self):
        if not shutil.which("javac"):
            self.skipTest("no JDK")
        jar = BUILD / "java/snc.jar"
        self.call("javac", "-cp", jar, "-d", ".", ROOT / "java/examples/Relay.java")
        self.relays_from_group_to_group(
            "java", f"-Djava.library.path={BUILD}/java", "-cp", f"{jar}:{self.folder}", "Relay"
        )

    def test_daemons_that_share_a_group_are_served_together(self):
        with Mesh(["a -- b -- c -- a", "a -- d"], group_of(*"abcd")) as mesh:
            mesh.daemons("abcd")
            until(lambda: all(link["in_group"] for link in mesh.status("a")["neighbours"].values()))
            file = self.write("file", data(SIZE))
            mesh.wait(mesh.push("a", file))
            self.assertTrue(all(mesh.has(name, "a", file) for name in "bcd"))
            self.assertLess(mesh.traffic("a", "sent"), SIZE / 4, "the links themselves carry no frames")


class Bindings(Case):
    """Only a and b have a group. Each program prints the ports of b's links: to a, and then to c."""

    SETTINGS = 'suite = "ed25519"\nnodes.a.group = "239.77.0.1:7001"\nnodes.b.group = "239.77.0.1:7002"'
    IN_A_MESH = "7001 7002\n0 7002\n"

    def ports(self, link, program, *arguments):
        with Cluster([f"a {link} b {link} c"], self.SETTINGS) as cluster:
            return self.call(*program, cluster.manifest, cluster.authority, cluster.key("b"), *arguments)

    def test_cpp_names_the_groups_of_each_link(self):
        library = [BUILD / "libsnc.so", f"-Wl,-rpath,{BUILD}"]
        self.call("c++", "-std=c++17", *STRICT, f"-I{ROOT}/include", ROOT / "tests/c/groups.cpp", *library)
        self.assertEqual(self.ports("->", ["./a.out"]), "7001 0\n0 7002\n")
        self.assertEqual(self.ports("--", ["./a.out"], "router"), self.IN_A_MESH)

    def test_java_names_the_groups_of_each_link(self):
        if not shutil.which("javac"):
            self.skipTest("no JDK")
        jar = BUILD / "java/snc.jar"
        self.call("javac", "-Xlint:all", "-Werror", "-cp", jar, "-d", ".", ROOT / "java/test/GroupsTest.java")
        java = ["java", f"-Djava.library.path={BUILD}/java", "-cp", f"{jar}:.", "GroupsTest"]
        self.assertEqual(self.ports("--", java), self.IN_A_MESH)
