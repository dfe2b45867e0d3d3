"""The daemons among addresses, readers and neighbours that misbehave."""

import json
import os
import shutil
import signal
import subprocess
import time

from base import Case, data
from cluster import ROUTER, Cluster, free_addresses, until

QUICK = 'suite = "ed25519"\nstall_ms = 1000\ngive_up_ms = 4000'
CHAIN = ["S -> N -> D"]


class Addresses(Case):
    def assert_crosses(self, addresses, listen=None):
        """With the tool as the relay, and then with the C router."""
        for is_router in [False, True]:
            with Cluster(["S -> N -> D", "N -> X"], f'{QUICK}\nsinks = ["D"]', addresses) as cluster:
                if is_router:
                    cluster.start(
                        "N", ROUTER, cluster.manifest, cluster.authority, cluster.key("N"), *[listen] * bool(listen)
                    )
                else:
                    cluster.tool("N", "relay", *["--bind", listen] * bool(listen))
                cluster.recv("D"), cluster.tool("S", "send", self.write("file", data(300_000)))
                cluster.wait("S")
                self.assertEqual(cluster.output("D").read_bytes(), data(300_000))

    def test_ends_with_no_address_call_their_relay_and_a_bad_address_stops_nothing(self):
        self.assert_crosses(free_addresses("N") | {"X": "no port"})

    def test_a_relay_that_listens_elsewhere_is_answered_there(self):
        addresses = free_addresses("SNDX")
        self.assert_crosses(addresses, listen=free_addresses("N")["N"])

    def test_a_wildcard_socket_answers_from_the_address_that_was_called(self):
        addresses = free_addresses("N", "127.0.0.2") | {"X": ""}
        self.assert_crosses(addresses, listen=addresses["N"].replace("127.0.0.2", "0.0.0.0"))

    def test_ipv4_and_ipv6_neighbours_and_a_name_work_at_once(self):
        try:
            addresses = free_addresses("SN") | free_addresses("D", "::1")
        except OSError:
            self.skipTest("no IPv6 loopback")
        self.assert_crosses(addresses | {"S": addresses["S"].replace("127.0.0.1", "localhost")})


class Inputs(Case):
    def test_an_input_that_changes_arrives_as_one_version_or_not_at_all(self):
        size = 6_000_000

        def overwrite(path):
            with open(path, "r+b") as file:
                file.write(bytes(size))

        for change in [overwrite, lambda path: os.truncate(path, size // 2)]:
            with Cluster(["S -> D"], f"{QUICK}\nrates = {{ default = 20 }}\nblock_size = 4096") as cluster:
                cluster.recv("D"), cluster.tool("S", "send", self.write("file", data(size)))
                until(cluster.written)
                change(self.folder / "file")
                cluster.wait("S", status=2), cluster.wait("D", status=1)
                self.assertIn("it changed while it was read", cluster.log("S"))
                self.assertFalse(cluster.output("D").exists())

    def test_a_relay_that_only_its_child_can_call_is_found_again_after_a_restart(self):
        with Cluster(CHAIN, 'suite = "ed25519"\nrates = { default = 10 }', free_addresses("N")) as cluster:
            (
                cluster.tool("N", "relay"),
                cluster.recv("D"),
                cluster.tool("S", "send", self.write("file", data(3_000_000))),
            )
            until(cluster.written)
            cluster.kill("N"), cluster.tool("N", "relay")
            cluster.wait("S")
            self.assertEqual(cluster.output("D").read_bytes(), data(3_000_000))

    def test_a_disk_that_is_full_is_an_error_and_no_panic(self):
        with Cluster(["S -> D"], QUICK) as cluster:
            cluster.tool("D", "recv", "/dev/full"), cluster.tool("S", "send", self.write("file", data(5_000_000)))
            self.assertIn("No space", cluster.report("D", status=1)["reason"])


class Receivers(Case):
    def test_a_second_file_is_not_acknowledged_by_a_receiver_that_has_its_one(self):
        settings = f'{QUICK}\nsinks = ["D", "E"]'
        with Cluster(["S -> D -> E"], settings) as cluster:
            # With E off, D stays to serve it.
            cluster.recv("D"), cluster.tool("S", "send", self.write("first", "first"))
            until(cluster.output("D").exists)
            cluster.kill("S")
            cluster.tool("S", "send", self.write("second", "second"))
            self.assertFalse(cluster.report("S", status=1)["sinks"]["D"]["complete"])
            self.assertEqual(cluster.output("D").read_text(), "first")

    def test_keep_takes_one_file_after_another(self):
        with Cluster(CHAIN, QUICK) as cluster:
            cluster.router("N"), cluster.tool("D", "recv", self.folder / "inbox", "--keep")
            for number, size in [(5, 700_000), (6, 0), (7, 10)]:
                cluster.tool("S", "send", self.write("file", data(size)), "--transmission", number)
                cluster.wait("S")
                self.assertEqual((self.folder / f"inbox/{number}").read_bytes(), data(size))
            cluster.stop("D")
            self.assertEqual(sorted(os.listdir(self.folder / "inbox")), ["5", "6", "7"])

    def test_a_receiver_that_is_killed_catches_up_and_leaves_no_debris(self):
        with Cluster(CHAIN, f"{QUICK}\nwindow = 2\nrates = {{ default = 20 }}") as cluster:
            cluster.router("N"), cluster.recv("D"), cluster.tool("S", "send", self.write("file", data(4_000_000)))
            until(lambda: cluster.written() > 1_500_000)
            cluster.kill("D"), cluster.recv("D"), cluster.wait("S")
            self.assertEqual((cluster.output("D").read_bytes(), cluster.written()), (data(4_000_000), 0))

    def test_a_blocked_pipe_makes_the_sender_wait_and_a_signal_still_works(self):
        with Cluster(["S -> D"], QUICK) as cluster:
            os.mkfifo(cluster.output("D"))
            cluster.recv("D"), cluster.tool("S", "send", self.write("file", data(900_000)))
            time.sleep(5)
            self.assertIsNone(cluster.processes["S"].poll())
            cluster.processes["D"].send_signal(signal.SIGTERM)
            self.assertIn("signal", cluster.report("D", status=1, seconds=10)["reason"])

    def test_a_router_under_a_sinks_key_acknowledges_nothing(self):
        with Cluster(["S -> D", "S -> E"], QUICK) as cluster:
            cluster.router("D"), cluster.tool("E", "relay"), cluster.tool("S", "send", self.write("file", "x"))
            self.assertEqual(
                [sink["complete"] for sink in cluster.report("S", status=1)["sinks"].values()], [False] * 2
            )


class Metrics(Case):
    def test_the_file_says_whom_to_look_at_and_names_stay_text(self):
        name, path = 'a "b" \\c', self.folder / "snc.prom"
        with Cluster(["S -> N -> D", f"S -> {name} -> N", "S -> X -> N"], QUICK, free_addresses("SNDX")) as cluster:
            cluster.tool("N", "relay", "--metrics", path), cluster.tool("X", "relay", "--cheat", "pollute")
            cluster.recv("D"), cluster.tool("S", "send", "-", stdin=subprocess.PIPE)
            with cluster.processes["S"].stdin as pipe:
                pipe.write(data(100_000)), pipe.flush()
                until(lambda: cluster.written() == 100_000)
                cluster.stop("N")
        lines = path.read_text().splitlines()
        for line in [
            'snc_link_state{node="N",neighbour="a \\"b\\" \\\\c",role="parent",state="down"} 1',
            'snc_link_absences_total{node="N",neighbour="a \\"b\\" \\\\c",role="parent"} 1',
            'snc_link_state{node="N",neighbour="S",role="parent",state="up"} 1',
            'snc_convicted{node="N",guilty="X"} 1',
        ]:
            self.assertIn(line, lines)
        if not shutil.which("promtool"):
            self.skipTest("no promtool")
        with path.open() as file:
            self.call("promtool", "check", "metrics", stdin=file)


class Restarts(Case):
    def test_a_node_remembers_its_convictions_and_refuses_a_transmission_that_it_has_had(self):
        file = self.write("file", data(100_000))
        with Cluster(["S -> A -> D", "S -> N -> D"], QUICK) as cluster:
            cluster.tool("A", "relay"), cluster.tool("N", "relay", "--cheat", "pollute"), cluster.recv("D")
            cluster.tool("S", "send", file, "--transmission", "7")
            cluster.wait("S"), cluster.wait("D"), cluster.stop("A"), cluster.stop("N"), cluster.output("D").unlink()

            # Nobody is left to tell D of the cheat, or to tell the source of its number.
            shutil.rmtree(cluster.folder / "nodes/S.state"), shutil.rmtree(cluster.folder / "nodes/A.state")
            cluster.tool("A", "relay"), cluster.recv("D"), cluster.tool("S", "send", file, "--transmission", "5")
            until(lambda: "transmission" in cluster.log("S"))
            cluster.processes["D"].terminate(), cluster.processes["D"].wait()
            report = json.loads((cluster.folder / "D.out").read_text())
            self.assertEqual([found["node"] for found in report["convictions"]], ["N"])
            self.assertNotIn(report["transmission"], (5, 7))
