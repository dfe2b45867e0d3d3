"""Real processes over loopback UDP."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import time
import unittest

from base import VECTORS, Case, data, partial_size
from cluster import BUILD, ROOT, Cluster, free_addresses, network_file, until

ED25519 = 'suite = "ed25519"'
CHAIN = ["S -> N -> D"]


class Udp(Case):
    def test_the_demo_shows_its_scenes(self):
        shown = self.call(
            sys.executable,
            ROOT / "scripts/demo.py",
            env=os.environ | {"FILE": str(self.write("a file", data(900_000)))},
        )
        self.assertEqual((shown.count("has the exact file"), shown.count("N is guilty")), (10, 1))
        self.assertIn("goes without A", shown)
        self.assertEqual((shown.count("has the exact items"), shown.count("mast is guilty")), (4, 3))

    def test_pipes_work_over_ipv6_and_the_router_stops_cleanly(self):
        try:
            addresses = free_addresses("SND", "::1")
        except OSError:
            self.skipTest("no IPv6 loopback")
        with Cluster(CHAIN, ED25519, addresses) as cluster:
            cluster.router("N")
            cluster.tool("D", "recv", "-")
            cluster.tool("S", "send", "-", stdin=subprocess.PIPE)
            cluster.processes["S"].communicate(data(500_000), timeout=120)
            cluster.wait("D")
            self.assertEqual((cluster.folder / "D.out").read_bytes(), data(500_000))
            self.assertIn("frames accepted", cluster.stop("N"))

    def test_a_terminal_shows_progress_and_no_file_appears_early(self):
        terminal, screen = pty.openpty()
        with Cluster(["S -> D"], ED25519) as cluster:
            cluster.tool("D", "recv", cluster.output("D"), stderr=screen)
            cluster.tool("S", "send", "-", stdin=subprocess.PIPE)
            with cluster.processes["S"].stdin as pipe:
                for count in [1, 2, 3]:
                    pipe.write(data(1000)), pipe.flush(), time.sleep(0.3)
                    until(lambda count=count: partial_size(cluster.folder) == 1000 * count)
                self.assertFalse(cluster.output("D").exists())
                cluster.processes["D"].terminate()
                self.assertFalse(cluster.report("D", status=1)["complete"])
            self.assertEqual((cluster.output("D").exists(), partial_size(cluster.folder)), (False, 0))
        self.assertIn(b"Mbit/s", os.read(terminal, 4096))
        os.close(terminal), os.close(screen)

    def test_a_sink_behind_a_convicted_node_ends_by_itself_and_says_why(self):
        with Cluster(CHAIN, f"{ED25519}\nstall_ms = 500\ngive_up_ms = 3000") as cluster:
            cluster.tool("N", "relay", "--cheat", "pollute"), cluster.recv("D")
            cluster.tool("S", "send", self.write("file", data(9000)))
            self.assertIn("leads through a convicted node", cluster.report("D", status=1)["reason"])
            self.assertFalse(cluster.report("S", status=1)["sinks"]["D"]["complete"])

    def test_running_nodes_take_a_new_epoch(self):
        with Cluster(CHAIN, ED25519) as cluster:
            cluster.tool("N", "relay"), cluster.recv("D"), cluster.tool("S", "send", "-", stdin=subprocess.PIPE)
            with cluster.processes["S"].stdin as pipe:
                pipe.write(data(300_000)), pipe.flush()
                until(lambda: partial_size(cluster.folder) > 0)
                addresses = {name: cluster.addresses[name] for name in "SD"}
                self.write("net.toml", network_file(["S -> D"], f"{ED25519}\nepoch = 2", addresses))
                self.snc(
                    "manifest",
                    "net.toml",
                    "--keys",
                    cluster.folder / "nodes",
                    "--authority",
                    cluster.folder / "authority.key",
                    "--out",
                    "next",
                )
                shutil.copy(self.folder / "next", cluster.manifest)
                cluster.stop("N")
                for name in "SD":
                    cluster.processes[name].send_signal(signal.SIGHUP)
                pipe.write(data(200_000))
            cluster.wait("D")
            self.assertEqual(cluster.output("D").read_bytes(), data(300_000) + data(200_000))

    def test_a_reload_reads_the_nodes_new_key(self):
        with Cluster(CHAIN, ED25519) as cluster:
            cluster.tool("N", "relay", "--metrics", self.folder / "started")
            until((self.folder / "started").exists)
            for path in cluster.folder.glob("nodes/N.[gkp]*"):
                path.unlink()
            self.snc("keygen", cluster.folder / "nodes/N", "--like", cluster.authority)
            self.write("net.toml", network_file(CHAIN, f"{ED25519}\nepoch = 2", cluster.addresses))
            keys = ["--keys", cluster.folder / "nodes", "--authority", cluster.folder / "authority.key"]
            self.snc("manifest", "net.toml", *keys, "--out", "next")
            shutil.copy(self.folder / "next", cluster.manifest)
            cluster.processes["N"].send_signal(signal.SIGHUP)
            cluster.recv("D"), cluster.tool("S", "send", self.write("file", data(1000)))
            cluster.wait("S")

    def test_a_relay_joins_a_dynamic_network_with_a_certificate(self):
        with Cluster(CHAIN, f"{ED25519}\ndynamic = true") as cluster:
            keys = ["--keys", cluster.folder / "nodes", "--authority", cluster.folder / "authority.key"]
            self.snc(
                "certify", cluster.folder / "net.toml", "N", "--manifest", cluster.manifest, *keys, "--out", "N.cert"
            )
            certificate = self.folder / "N.cert"
            cluster.tool("N", "relay", "--certificate", certificate, "--parent", "S", "--child", "D")
            cluster.recv("D", "--parent", certificate)
            cluster.tool("S", "send", self.write("file", data(200_000)), "--child", certificate)
            cluster.wait("D")
            self.assertEqual(cluster.output("D").read_bytes(), data(200_000))


@unittest.skipUnless(shutil.which("javac"), "no JDK")
class Java(Case):
    def java(self, source):
        self.call(
            "javac",
            "--release",
            8,
            "-Xlint:all,-options",
            "-Werror",
            "-cp",
            BUILD / "java/snc.jar",
            "-d",
            ".",
            ROOT / source,
        )
        return [
            "java",
            "-Xcheck:jni",
            f"-Djava.library.path={BUILD}/java",
            "-cp",
            f"{BUILD}/java/snc.jar:{self.folder}",
        ]

    def test_the_binding(self):
        folders = [VECTORS / "../v2/points", VECTORS / "../v2/ed25519"]
        self.assertEqual(self.call(*self.java("java/test/BindingTest.java"), "BindingTest", *folders), "")

    def test_routers_of_a_mesh(self):
        self.assertEqual(self.call(*self.java("java/test/RouterTest.java"), "RouterTest", VECTORS / "../mesh"), "")

    def test_it_needs_only_classes_that_android_has(self):
        uses = [
            line.split()[2]
            for line in self.call("jdeps", "-v", BUILD / "java/snc.jar").splitlines()
            if line.startswith(" ")
        ]
        outside = {name.rpartition(".")[0] for name in uses} - {"snc"}
        self.assertEqual(outside, {"java.lang", "java.net", "java.nio", "java.nio.charset"})

    def test_a_java_peer_relays_between_c_routers_and_convicts_a_cheat(self):
        java = self.java("java/examples/Relay.java")
        with Cluster(["S -> A -> J -> B -> D", "S -> X -> J"], 'nodes.J.protocol = "log-pip"') as cluster:
            cluster.start("J", *java, "Relay", cluster.manifest, cluster.authority, cluster.key("J"), "J")
            (
                cluster.router("A"),
                cluster.router("B"),
                cluster.tool("X", "relay", "--cheat", "coefficients"),
                cluster.recv("D"),
            )
            cluster.tool("S", "send", self.write("file", data(600_000)))
            self.assertEqual([found["node"] for found in cluster.report("D")["convictions"]], ["X"])
            self.assertEqual(cluster.output("D").read_bytes(), data(600_000))
            self.assertIn("X convicted here", (cluster.folder / "J.out").read_text())
            self.assertEqual(
                self.json("judge", "--manifest", cluster.manifest, *cluster.folder.glob("java-*.evidence"))["node"], "X"
            )
