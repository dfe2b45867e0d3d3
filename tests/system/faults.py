"""`make net-test`: C routers in network namespaces, with loss, a 1500-byte MTU, partitions, restarts and a full disk.

Each node has a namespace of its own. They hang on a bridge in the outer one, which `unshare` has made.
"""

import contextlib
import errno
import os
import sys
import time
import unittest
from itertools import product

from base import Case, data, partial_size
from cluster import BUILD, BUTTERFLY, ROOT, Cluster, Mesh, node_names, run, until

DIAMOND = ["S -> A -> N -> D", "S -> B -> N"]
SIZE = 6_000_000


def inside(name, *command, **options):
    return run("ip", "netns", "exec", name, *command, **options)


def drop(name, rule):
    """Replaces what a node's kernel drops. The rule sees each IP fragment."""
    chain = f"table ip faults {{ chain arriving {{ type filter hook prerouting priority -500; {rule}\n}}\n}}"
    inside(name, "nft", "-f", "-", input=f"flush ruleset\n{chain}")


def loss(percent):
    return f"numgen random mod 100 < {percent} counter drop"


@contextlib.contextmanager
def network(links, settings="", percent=1, addresses=None, kind=Cluster):
    """The rate keeps a transfer going long enough to disturb it. `addresses` replace those in the network file."""
    settings += "" if "plain" in settings else "\nrates = { default = 20 }"
    hosts = {name: f"10.77.0.{index + 1}" for index, name in enumerate(node_names(links))}
    run("ip", "link", "add", "hub", "up", "type", "bridge")
    for name, host in hosts.items():
        run("ip", "netns", "add", name)
        run(*f"ip link add to-{name} up master hub type veth peer name wire netns {name}".split())
        inside(name, "ip", "address", "add", f"{host}/24", "dev", "wire")
        inside(name, "ip", "link", "set", "wire", "mtu", 1500, "up")
        drop(name, loss(percent))
    try:
        with kind(
            links, settings, {name: f"{host}:7000" for name, host in hosts.items()} | (addresses or {})
        ) as cluster:
            cluster.prefixes = {name: ["ip", "netns", "exec", name] for name in hosts}
            (cluster.folder / "file").write_bytes(data(SIZE))
            yield cluster
    finally:
        for name in hosts:
            run("ip", "link", "delete", f"to-{name}")
            run("ip", "netns", "delete", name)
        run("ip", "link", "delete", "hub")


def start(cluster, *names):
    for name in names:
        if name == "S":
            cluster.tool("S", "send", "file")
        elif name.startswith("D"):
            cluster.recv(name)
        else:
            cluster.router(name)


def in_mid_transfer(cluster, share=0.2):
    until(lambda: partial_size(cluster.folder) > share * SIZE)


class Faults(Case):
    def assert_arrives(self, cluster, *sinks, expected=None):
        self.assertEqual(cluster.report("S")["convictions"], [])
        for sink in sinks:
            self.assertEqual(cluster.report(sink)["convictions"], [])
            self.assertEqual(cluster.output(sink).read_bytes(), expected or data(SIZE))
        self.assertEqual(list(cluster.folder.rglob("*.evidence")), [])

    def test_fragmented_frames_survive_loss(self):
        with network(BUTTERFLY, 'transport = "plain"\nblock_size = 8192', percent=2) as cluster:
            start(cluster, "D1", "D2", "N", "A", "B", "S")
            self.assert_arrives(cluster, "D1", "D2")
            self.assertNotIn("packets 0 ", inside("N", "nft", "list", "ruleset"))

    def test_frames_that_fit_the_mtu_survive_heavy_loss_unfragmented(self):
        settings = (
            'transport = "plain"\ntokens = "points"\nsuite = "ed25519"\ngeneration_size = 4\nburst = 4\nwindow = 64'
        )
        block = self.json("plan", self.network(settings, DIAMOND))["largest_block"]
        with network(DIAMOND, f"{settings}\nblock_size = {block}", percent=10) as cluster:
            (cluster.folder / "file").write_bytes(data(500_000))
            start(cluster, "D", "N", "A", "B", "S")
            self.assert_arrives(cluster, "D", expected=data(500_000))
            names, counts = (line.split() for line in inside("N", "head", "-2", "/proc/net/snmp").splitlines())
            self.assertEqual(counts[names.index("FragCreates")], "0")

    def test_quic_needs_no_fragments_under_heavy_loss_or_on_a_narrow_path(self):
        with network(BUTTERFLY, percent=10) as cluster:
            inside("N", "ip", "link", "set", "wire", "mtu", 1280)
            start(cluster, "D1", "D2", "N", "A", "B", "S")
            self.assert_arrives(cluster, "D1", "D2")
            for node in ["S", "A", "N"]:
                names, counts = (line.split() for line in inside(node, "head", "-2", "/proc/net/snmp").splitlines())
                self.assertEqual(counts[names.index("FragCreates")], "0")

    def test_a_sink_roams_to_another_address(self):
        with network(DIAMOND, addresses={"D": ""}) as cluster:
            start(cluster, "D", "N", "A", "B", "S")
            in_mid_transfer(cluster)
            inside("D", "ip", "address", "flush", "dev", "wire")
            inside("D", "ip", "address", "add", "10.77.0.99/24", "dev", "wire")
            self.assert_arrives(cluster, "D")

    def test_link_local_addresses_work_with_a_scope(self):
        addresses = {name: f"[fe80::{index + 1}%wire]:7000" for index, name in enumerate("SND")}
        with network(["S -> N -> D"], addresses=addresses) as cluster:
            for index, name in enumerate("SND"):
                inside(name, "ip", "address", "add", f"fe80::{index + 1}/64", "dev", "wire", "nodad")
            start(cluster, "D", "N", "S")
            self.assert_arrives(cluster, "D")

    def test_names_are_followed_and_a_host_that_is_not_there_stalls_nothing(self):
        hosts = self.write("hosts", "10.77.0.200 relay.test\n")
        run("mount", "--bind", hosts, "/etc/hosts")
        self.addCleanup(run, "umount", "/etc/hosts")
        # N learns where D is only by name, and S where N is. Neither D nor N can call back.
        addresses = {"S": "", "N": "relay.test:7000", "D": "sink.test:7000", "X": "10.77.0.201:7000"}
        with network(["S -> N -> D", "N -> X"], 'sinks = ["D"]', addresses=addresses) as cluster:
            cluster.recv("D", "--address", "N=10.77.0.202:7000")
            start(cluster, "N", "S")
            time.sleep(3)
            self.assertEqual(partial_size(cluster.folder), 0)
            hosts.write_text("10.77.0.2 relay.test\n10.77.0.1 sink.test\n")
            self.assert_arrives(cluster, "D")

    def test_a_partition_heals(self):
        with network(DIAMOND, 'protocol = "log-pip"') as cluster:
            start(cluster, "D", "N", "A", "B", "S")
            in_mid_transfer(cluster)
            drop("N", "drop")
            time.sleep(10)
            self.assertFalse(cluster.output("D").exists())
            drop("N", loss(1))
            self.assert_arrives(cluster, "D")

    def test_relays_are_killed_and_restarted(self):
        with network(DIAMOND, 'nodes.N.protocol = "log-pip"') as cluster:
            start(cluster, "D", "N", "A", "B", "S")
            for share, relay in [(0.1, "N"), (0.3, "A"), (0.5, "N")]:
                in_mid_transfer(cluster, share)
                cluster.kill(relay)
                start(cluster, relay)
            self.assert_arrives(cluster, "D")

    def test_nodes_start_in_any_order(self):
        for order in ["SABND", "NSDBA", "BDASN"]:
            with network(DIAMOND) as cluster:
                for name in order:
                    start(cluster, name)
                    time.sleep(0.8)
                self.assert_arrives(cluster, "D")

    def test_a_restarted_source_replaces_the_partial_file(self):
        with network(DIAMOND) as cluster:
            start(cluster, "D", "N", "A", "B", "S")
            in_mid_transfer(cluster)
            cluster.kill("S")
            (cluster.folder / "file").write_bytes(data(SIZE + 1))
            start(cluster, "S")
            self.assert_arrives(cluster, "D", expected=data(SIZE + 1))

    def test_a_source_that_dies_leaves_no_file_and_a_reason(self):
        with network(DIAMOND, "give_up_ms = 4000") as cluster:
            start(cluster, "D", "N", "A", "B", "S")
            in_mid_transfer(cluster)
            cluster.kill("S")
            self.assertIn("no data came", cluster.report("D", status=1)["reason"])
            self.assertEqual((cluster.output("D").exists(), partial_size(cluster.folder)), (False, 0))

    def test_a_full_disk_is_named_and_the_other_sink_gets_the_file(self):
        run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", self.folder)
        self.addCleanup(run, "umount", self.folder)
        with network(BUTTERFLY, "give_up_ms = 8000") as cluster:
            cluster.tool("D1", "recv", self.folder / "file")
            start(cluster, "D2", "N", "A", "B", "S")
            self.assertIn(os.strerror(errno.ENOSPC), cluster.report("D1", status=1)["reason"])
            sinks = cluster.report("S", status=1)["sinks"]
            self.assertEqual(
                (sinks["D1"]["complete"], sinks["D2"]["complete"], os.listdir(self.folder)), (False, True, [])
            )
            self.assertEqual(cluster.output("D2").read_bytes(), data(SIZE))


FAMILIES = {
    "IPv4": ("10.77.1.{}:7000", "10.77.1.{}/24"),
    "IPv6": ("[fd77::{}]:7000", "fd77::{}/64"),
    "link-local": ("[fe80::{}%wire]:7000", "fe80::{}/64"),
}


class Connections(Case):
    """Who has an address, who restarts, moves or loses its interface, in which family, and with which program."""

    SIZE = 2_500_000

    def plug(self, name, address):
        run(*f"ip link add to-{name} up master hub type veth peer name wire netns {name}".split())
        # An interface returns with the hardware address that it had.
        inside(
            name, "ip", "link", "set", "wire", "address", f"02:00:00:00:00:{ord(name):x}", "addrgenmode", "none", "up"
        )
        inside(name, "ip", "address", "add", address, "dev", "wire", *["nodad"] * (":" in address))

    def start_relay(self, cluster, program):
        if program == "tool":
            cluster.tool("N", "relay")
        elif program == "C":
            cluster.router("N")
        else:
            java = ["java", f"-Djava.library.path={BUILD}/java", "-cp", f"{BUILD}/java/snc.jar:{self.folder}"]
            cluster.start("N", *java, "Relay", cluster.manifest, cluster.authority, cluster.key("N"), "N")

    def survives(self, program, family, listed, mishap, victim):
        written, own = FAMILIES[family]
        number = {"S": 1, "N": 2, "D": 3}
        addresses = {name: written.format(number[name]) * (name in listed) for name in number}
        with network(["S -> N -> D"], addresses=addresses) as cluster:
            for name in number:
                run("ip", "link", "delete", f"to-{name}")
                # Java uses no IPv6 at all on a host that starts without ::1.
                inside(name, "ip", "link", "set", "lo", "up")
                if (mishap, victim) != ("comes late", name):
                    self.plug(name, own.format(number[name]))
            (cluster.folder / "file").write_bytes(data(self.SIZE))
            start(cluster, "D", "S"), self.start_relay(cluster, program)
            if mishap == "comes late":
                time.sleep(1.5)
            else:
                until(cluster.written)
            if mishap == "restarts":
                cluster.kill(victim)
                self.start_relay(cluster, program) if victim == "N" else start(cluster, victim)
            else:
                if mishap != "comes late":
                    run("ip", "link", "delete", f"to-{victim}")
                self.plug(victim, own.format(99 if mishap == "moves" else number[victim]))
            began = time.monotonic()
            cluster.wait("D", seconds=40)
            self.assertEqual(cluster.output("D").read_bytes(), data(self.SIZE))
            self.assertLess(time.monotonic() - began, 15)

    def test_every_combination_comes_back(self):
        if (BUILD / "java/snc.jar").exists():
            self.call("javac", "-cp", BUILD / "java/snc.jar", "-d", ".", ROOT / "java/examples/Relay.java")
        programs = ["tool", "C", *["Java"] * (self.folder / "Relay.class").exists()]
        mishaps = ["restarts", "moves", "is replugged", "comes late"]
        for program, family, listed, mishap, victim in product(programs, FAMILIES, ["SND", "N", "SD"], mishaps, "ND"):
            # Nobody could find the only end that has an address once it has moved. A sink is always the tool.
            is_lost = mishap == "moves" and listed != "SND" and victim in listed
            if is_lost or (victim == "D" and program != "tool"):
                continue
            with self.subTest(program=program, family=family, listed=listed, mishap=mishap, victim=victim):
                self.survives(program, family, listed, mishap, victim)


class Groups(Case):
    STAR = ("S -> N -> D1", "N -> D2", "N -> D3")

    def sent_by(self, name):
        return int(inside(name, "cat", "/sys/class/net/wire/statistics/tx_bytes"))

    def test_each_kind_of_address_serves_three_children_for_the_bytes_of_one(self):
        groups = ["239.77.0.1:7401", "[ff02::77]:7401", "[ff05::77]:7401", "10.77.0.255:7401", "255.255.255.255:7401"]
        for group, relay in product(groups, ["tool", "C"]):
            with self.subTest(group=group, relay=relay), network(self.STAR, f'nodes.N.group = "{group}"') as cluster:
                # A new interface needs this long before it may use its IPv6 address.
                time.sleep(2.5 * ("[" in group))
                start(cluster, "D1", "D2", "D3")
                cluster.router("N") if relay == "C" else cluster.tool("N", "relay")
                start(cluster, "S")
                cluster.wait("S")
                self.assertEqual(cluster.output("D3").read_bytes(), data(SIZE))
                self.assertLess(self.sent_by("N"), 1.4 * SIZE, cluster.log("N"))

    def test_a_child_behind_a_switch_that_drops_multicast_falls_back_and_the_log_says_so(self):
        with network(self.STAR, 'nodes.N.group = "239.77.0.1:7401"') as cluster:
            drop("D2", "ip daddr 224.0.0.0/4 drop")
            start(cluster, "D1", "D2", "D3", "N", "S")
            self.assertEqual(cluster.report("S")["blamed"], [])
            self.assertEqual(cluster.output("D2").read_bytes(), data(SIZE))
            self.assertRegex(cluster.log("N"), "D2: it hears nothing from the group")
            self.assertLess(self.sent_by("N"), 2.6 * SIZE)

    def test_the_c_mesh_router_speaks_to_a_group_and_hears_one(self):
        groups = "".join(f'nodes.{name}.group = "239.77.0.1:7401"\n' for name in "abc")
        with network(["a -- b -- c -- a"], groups, kind=Mesh) as mesh:
            inside("a", "ip", "route", "add", "224.0.0.0/4", "dev", "wire")
            mesh.store("a").mkdir(parents=True)
            mesh.daemons("bc")
            file, other = mesh.folder / "file", self.write("other", data(SIZE // 2))
            mesh.start(
                "a", BUILD / "c_examples/mesh", mesh.manifest, mesh.authority, mesh.key("a"), mesh.store("a"), file
            )
            until(lambda: mesh.has("b", "a", file) and mesh.has("c", "a", file))
            self.assertLess(self.sent_by("a"), 1.5 * SIZE)
            before = self.sent_by("b")
            mesh.wait(mesh.push("b", other))
            self.assertTrue(mesh.has("a", "b", other))
            self.assertLess(self.sent_by("b") - before, 1.5 * SIZE / 2)


class Discovery(Case):
    """Five routers that have only link-local addresses, from a file with no links."""

    CABLES = ("ab", "bc", "cd", "de", "ea", "ac", "bd")

    def plug(self, one, other):
        run(*f"ip link add to-{other} netns {one} type veth peer name to-{one} netns {other}".split())
        for near, far in [(one, other), (other, one)]:
            inside(near, *f"tc qdisc add dev to-{far} root tbf rate 8mbit burst 16k latency 50ms".split())
            inside(near, "ip", "link", "set", f"to-{far}", "up")

    def start(self, mesh, name):
        interfaces = [f"--interface=to-{cable.replace(name, '')}" for cable in self.CABLES if name in cable]
        mesh.daemon(name, *interfaces, *["--cheat", "pollute"] * (name == "e"))

    def test_a_push_completes_while_links_are_replugged_and_a_router_cheats(self):
        for name in "abcde":
            run("ip", "netns", "add", name)
            self.addCleanup(run, "ip", "netns", "delete", name)
        for cable in self.CABLES:
            self.plug(*cable)
        file = self.write("image", data(3 * SIZE))
        with Mesh([], f"discover = true\nrouters = {list('abcde')}") as mesh:
            mesh.prefixes = {name: ["ip", "netns", "exec", name] for name in "abcde"}
            for name in "abcde":
                self.start(mesh, name)
            until(lambda: len(mesh.overview("a")["links"]) == 2 * len(self.CABLES))
            push = mesh.push("a", file, "--wait", "--to", "b,c,d")
            for share, (one, other) in [(0.1, "ab"), (0.3, "cd"), (0.5, "ac")]:
                until(lambda share=share: mesh.held("d") > share * 3 * SIZE)
                inside(one, "ip", "link", "delete", f"to-{other}")
                time.sleep(1.5)
                self.plug(one, other)
            mesh.wait(push)
            for name in "bcd":
                self.assertTrue(mesh.has(name, "a", file))
                self.assertEqual(mesh.convicted(name), ["e"])
            until(lambda: all(link["state"] == "up" for link in mesh.status("a")["neighbours"].values()))


if __name__ == "__main__":
    if run("ip", "-brief", "address", "show", "up").strip():
        sys.exit("This needs a network namespace of its own; run `make net-test`.")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    unittest.main()
