"""The commands that need no socket."""

import json
import os
import resource
import xml.etree.ElementTree as xml

from base import SMALL, VECTORS, Case, data
from cluster import ROOT, SNC

PLAIN_POINTS = 'transport = "plain"\ntokens = "points"'


class Run(Case):
    def play(self, *arguments, size=50_000, status=0):
        return self.json(
            "run", "net.toml", "--input", self.write("file", data(size)), "--out", "out", *arguments, status=status
        )

    def assert_received(self, report, size=50_000):
        for sink in report["sinks"].values():
            self.assertEqual((self.folder / sink["path"]).read_bytes(), data(size))

    def test_a_file_arrives_in_each_suite_whatever_its_size(self):
        for suite, size in [("dsa", 0), ("ed25519", 1), ("bfkw", 9000), ("paper", 2000)]:
            self.network(f'suite = "{suite}"\nblock_size = 512')
            report = self.play("--too-weak-to-deploy", "--loss", 0.1, size=size)
            self.assert_received(report, size)
            self.assertEqual((list(report["sinks"]), report["convictions"]), (["D1", "D2"], []))
        self.refuses("too weak to deploy", "run", "net.toml", "--input", "file", "--out", "out")

    def test_the_judge_confirms_a_conviction_and_nothing_else(self):
        self.network()
        report = self.play("--cheat", "N=skip")
        self.assert_received(report)
        judge, evidence = ["judge", "--manifest", report["manifest"]], report["convictions"][0]["evidence"]
        self.assertEqual([self.json(*judge, evidence)[key] for key in ["node", "fault"]], ["N", 13])
        self.assertEqual(json.loads(self.snc("inspect", evidence, *judge[1:]))["frame"]["seal"]["check"], "good")
        altered = bytearray((self.folder / evidence).read_bytes())
        altered[700] ^= 1
        self.assertIsNone(self.json(*judge, self.write("altered", bytes(altered)), status=1)["node"])
        self.refuses("cut short", *judge, self.write("cut", bytes(altered[:100])))
        self.refuses("another authority", *judge, "--authority", VECTORS / "ed25519/authority.pub", evidence)

    def test_a_run_that_cannot_finish_names_the_sink_and_leaves_no_file(self):
        self.network(links=["S -> N -> D"])
        sink = self.play("--cheat", "N=pollute", status=1)["sinks"]["D"]
        self.assertEqual((sink["complete"], sink["reason"]), (False, "every path to it leads through a convicted node"))
        self.assertEqual(list(self.folder.glob("out/sinks/*")), [])
        self.assertFalse(self.play("--loss", 1, status=1)["sinks"]["D"]["complete"])

    def test_each_of_two_sources_reaches_the_sink(self):
        self.network(links=["S -> N -> D", "T -> N"])
        self.write("a", "first"), self.write("b", data(20_000))
        self.snc("run", "net.toml", "--input", "S=a", "--input", "T=b", "--out", "out")
        self.assertEqual([(self.folder / "out/sinks/D" / name).read_bytes() for name in "ST"], [b"first", data(20_000)])

    def test_no_name_leads_outside_the_folder_or_into_the_markup(self):
        names = ["../../up", "/etc/x", "..", "<script>&\"'", "Zürich Süd"]
        self.network(links=[f"S -> {name} -> D" for name in names], settings=f"{SMALL}\nsinks = {json.dumps(names)}")
        self.assert_received(self.play("--cheat", "../../up=pollute"))
        self.snc("setup", "net.toml", "--out", "keys")
        self.assertEqual(sorted(os.listdir(self.folder)), ["file", "keys", "net.toml", "out"])
        self.assertEqual([len(os.listdir(self.folder / part)) for part in ["out/sinks", "out/evidence"]], [5, 2])
        self.snc("plan", "net.toml", "--svg", "net.svg")
        self.assertLessEqual(
            set(names), {text.strip() for text in xml.parse(self.folder / "net.svg").getroot().itertext()}
        )

    def test_init_writes_a_network_that_runs_and_overwrites_nothing(self):
        command = self.snc("init", "it's mine.toml").splitlines()[-1]
        self.assertIn("D1 has the file", self.call("sh", "-c", command.replace("snc", str(SNC), 1)))
        self.refuses("never overwritten", "init", "it's mine.toml")

    def test_the_report_has_rates_and_blame_and_can_be_drawn(self):
        self.network('suite = "ed25519"')
        report = self.play("--rate", 10, "--delay", 5, "--mtu", 1500, "--cheat", "A=silent", size=4_000_000)
        self.assert_received(report, 4_000_000)
        self.assertTrue(all(4 < sink["mbit"] < 10 and sink["max_flow_mbit"] == 20 for sink in report["sinks"].values()))
        self.assertEqual({f"{link['from']}>{link['to']}" for link in report["blamed"]}, {"S>A", "A>N", "A>D1"})
        self.assertEqual({absence["node"] for absence in report["absences"]}, {"A"})
        self.snc("plan", "net.toml", "--svg", "net.svg", "--report", self.write("report", json.dumps(report)))
        self.assertEqual("".join(xml.parse(self.folder / "net.svg").getroot().itertext()).count("blamed"), 3)
        self.refuses("not a report", "plan", "net.toml", "--svg", "net.svg", "--report", self.write("other", "[]"))

    def test_a_drawing_is_the_same_each_time_and_takes_no_text_for_a_number(self):
        self.network()
        for name in "ab":
            self.snc("plan", "net.toml", "--svg", name)
        self.assertEqual((self.folder / "a").read_bytes(), (self.folder / "b").read_bytes())
        report = self.write("report", json.dumps({"sinks": {"D1": {"complete": True, "mbit": "9"}}}))
        self.refuses("report", "plan", "net.toml", "--svg", "c", "--report", report)

    def test_a_short_run_still_names_a_false_absence_list(self):
        self.network()
        self.assertEqual(self.play("--cheat", "N=blame")["disputes"], [{"from": "B", "to": "N"}])

    def test_output_files_keep_their_links_and_modes(self):
        self.network()
        private = self.write("elsewhere/private", "old")
        private.chmod(0o600)
        (self.folder / "out/sinks").mkdir(parents=True)
        (self.folder / "out/sinks/D1").symlink_to(private)
        (self.folder / "net.svg").symlink_to("elsewhere/new.svg")
        self.play(), self.snc("plan", "net.toml", "--svg", "net.svg")
        self.assertEqual((private.read_bytes(), private.stat().st_mode & 0o777), (data(50_000), 0o600))
        self.assertEqual(sorted(os.listdir(self.folder / "elsewhere")), ["new.svg", "private"])

    def test_the_example_networks_work(self):
        for example in ROOT.glob("examples/*.toml"):
            self.write("net.toml", example.read_bytes())
            self.assert_received(self.play())


class Keys(Case):
    def test_the_authority_needs_only_public_files(self):
        self.network('suite = "dsa"', ["S -> D"])
        self.snc("keygen", "authority")
        for name in "SD":
            self.snc("keygen", f"secret/{name}", "--like", "authority.pub")
            self.write(f"public/{name}.pub", (self.folder / f"secret/{name}.pub").read_bytes())
        sign = ["manifest", "net.toml", "--keys", "public", "--authority", "authority.key", "--out", "manifest.snc"]
        self.refuses("snc generators", *sign)
        self.snc("generators", "net.toml", "--key", "secret/S.key", "--out", "public/S.generators")
        self.snc(*sign)
        self.assertEqual(json.loads(self.snc("inspect", "manifest.snc"))["links"], [["S", "D"]])
        self.refuses("never overwritten", *sign)

    def test_like_takes_the_suite_from_the_key(self):
        self.snc("keygen", "a", "--like", VECTORS / "ed25519/authority.pub")
        self.assertIn("ED25519", self.call("openssl", "pkey", "-in", "a.key", "-text", "-noout"))

    def test_a_secret_key_is_private_and_never_overwritten(self):
        self.snc("keygen", "a", "--suite", "ed25519")
        key = self.folder / "a.key"
        before = key.read_bytes()
        self.refuses("never overwritten", "keygen", "a", "--suite", "ed25519")
        self.assertEqual((key.stat().st_mode & 0o777, key.read_bytes()), (0o600, before))

    def test_a_key_or_network_that_cannot_work_is_named(self):
        self.network()
        publish = ["generators", "net.toml", "--out", "made", "--key"]
        self.call("openssl", "genpkey", "-algorithm", "ed25519", "-aes128", "-pass", "pass:x", "-out", "locked")
        self.refuses("encrypted", *publish, "locked")
        self.call("openssl", "genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256", "-out", "curve")
        self.refuses("wrong kind", *publish, "curve")
        self.refuses("wrong kind", *publish, VECTORS / "dsa/S.key")
        self.network('transport = "plain"\nblock_size = 65000\nnodes.S.address = "127.0.0.1:7001"')
        self.refuses("too large for UDP", "setup", "net.toml", "--out", "out")


class Reports(Case):
    def test_plan_finds_the_butterflys_weak_point(self):
        plan = self.json("plan", self.network(f"{PLAIN_POINTS}\n{SMALL}"), "--mtu", 9000, "--svg", "net.svg")
        self.assertEqual(plan["sinks"], {"D1": {"min_cut": 2}, "D2": {"min_cut": 2}})
        self.assertEqual([plan["relays"][0][key] for key in ["node", "loss", "loss_if_forwarding"]], ["N", 2, 1])
        self.assertTrue(6000 < plan["largest_block"] < 8192 and len(plan["links"]) == 8)
        self.assertIn("critical", (self.folder / "net.svg").read_text())

    def test_plan_offers_settings_when_no_block_fits(self):
        settings = self.json("plan", self.network(PLAIN_POINTS))["fits_with"]
        lines = [PLAIN_POINTS, *(f"{key} = {value}" for key, value in settings.items())]
        plan = self.json("plan", self.network("\n".join(lines)))
        self.assertEqual((plan["largest_block"], plan["fits_with"]), (settings["block_size"], None))
        self.assertLessEqual(plan["largest_datagram"], 1500 - 48)

    def test_plan_reads_graphml(self):
        ring = ROOT / "examples/ring.graphml"
        plan = self.json("plan", ring, "--source", "Harbour", "--save", "ring.toml")
        self.assertEqual(plan["sinks"], {"Hills_Lakes_4": {"min_cut": 2}})
        self.assertEqual(self.json("plan", "ring.toml"), plan)
        self.assertIn("cut_routers", self.json("plan", ring))
        self.refuses("no node has the label", "plan", ring, "--source", "Nowhere")

    def test_plan_gives_the_max_flow_of_stated_rates(self):
        self.network('rates = { default = 2.5, "S -> A" = 20, "A -> D" = 10 }', ["S -> A -> D", "S -> B -> D"])
        self.assertEqual(self.json("plan", "net.toml")["sinks"]["D"]["max_flow_mbit"], 12.5)

    def test_sim_gives_mean_ranks_for_each_min_cut(self):
        rows = self.json("sim", "--nodes", 20, "--edges", 100, "--packets", 3, "--byzantine", 1, "--min-cut", 4)
        self.assertEqual([(row["min_cut"], row["mode3"]) for row in rows], [(1, 1), (2, 2), (3, 3), (4, 3)])

    def test_inspect_reads_every_kind_of_file(self):
        for folder, kinds in [(VECTORS / "dynamic", 10), (VECTORS / "../v2/dynamic", 11)]:
            others = [".key", ".pub", ".txt", ".toml", ".bare-status"]
            paths = [path for path in folder.iterdir() if path.suffix not in others]
            shown = [json.loads(self.snc("inspect", path, "--manifest", folder / "manifest.snc")) for path in paths]
            self.assertEqual(len({each["kind"] for each in shown}), kinds)

    def test_help_has_examples_and_the_manual_has_every_command(self):
        self.assertIn("Examples:", self.snc("--help"))
        self.assertIn(".SH SNC JUDGE", self.snc("man"))
        self.call("bash", "-n", self.write("completions", self.snc("completions", "bash")))


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


class Limits(Case):
    """Each refusal comes within 256 MiB of address space and ten seconds of processor time."""

    def refuses(self, words, *arguments):
        super().refuses(words, *arguments, preexec_fn=capped)

    def test_huge_and_endless_files(self):
        os.truncate(self.write("huge", b""), 1 << 36)
        manifest = VECTORS / "ed25519/manifest.snc"
        for file in ["huge", "/dev/zero"]:
            self.refuses("limit", "plan", file)
            self.refuses("limit", "inspect", file)
            self.refuses("limit", "judge", "--manifest", manifest, file)
            self.refuses("limit", "judge", "--manifest", file, manifest)
            self.refuses("limit", "keygen", "key", "--like", file)

    def test_huge_networks(self):
        for settings, links in [
            ("block_size = 4000000000", ["S -> D"]),
            ("generation_size = 1000000", ["S -> D"]),
            ("block_size = 1000000\ngeneration_size = 200", ["S -> D"]),
            ("", [f"S -> D{index}" for index in range(50_000)]),
            ("", [f"S -> P{index} -> D" for index in range(2000)]),
            ("", ["A->" * 2_000_000 + "B"]),
        ]:
            self.refuses("limit", "run", self.network(settings, links), "--input", "net.toml", "--out", "out")

    def test_counts_and_nesting_that_the_bytes_do_not_back(self):
        frame = (VECTORS / "ed25519/M-D.frame").read_bytes()[:100]
        enormous = b"\xff\xff\xff\xff\xff\xff\xff\x7f"
        self.refuses("cut short", "inspect", self.write("a", b"\1\11\2" + enormous))
        self.refuses("limit", "inspect", self.write("b", b"\1\11\2d" + frame + b"\0" + enormous))
        self.refuses("not valid TOML", "plan", self.write("c", "links = " + "[" * 1_000_000))
        self.refuses("nested", "plan", self.write("d", "<a>" * 1_000_000), "--source", "0")
