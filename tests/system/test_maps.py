"""Planning meshes, and playing them on the virtual clock."""

import json

from base import Case, data

RING = 'version = 2\nsuite = "ed25519"\nlinks = ["a -- b -- c -- d -- a", "c -- leaf"]\nrates.default = 10\n'
GRAPHML = """<graphml><graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/><node id="z"/>
<edge source="a" target="b"/><edge source="b" target="a"/><edge source="b" target="c"/></graph></graphml>"""


class Maps(Case):
    def plan(self, name, contents, *arguments):
        """The plan, once the file that it saves has been seen to give the same."""
        (self.folder / "mesh.toml").unlink(missing_ok=True)
        plan = self.json("plan", self.write(name, contents), "--save", "mesh.toml", *arguments)
        self.assertEqual(self.json("plan", "mesh.toml", "--from", plan["origin"])["receivers"], plan["receivers"])
        return plan, "\n".join(plan["left_out"])

    def test_meshviewer_with_all_that_real_ones_have(self):
        hosts = {"1": "gate", "2": "roof", "3": "Roof", "4": "off", "5": "far", "6": "away", "7": "deaf", "8": "../x"}
        nodes = [{"node_id": id, "hostname": name, "is_online": name != "off"} for id, name in hosts.items()]
        links = [("1", "2", 1, 1), ("2", "1", 1, 1), ("2", "3", 1, 0.5), ("1", "4", 1, 1), ("5", "6", 1, 1)]
        links += [("1", "7", 1, 0), ("1", "3", 0, 0), ("1", "9", 1, 1), ("3", "8", 1, 1)]
        links = [dict(zip(["source", "target", "source_tq", "target_tq"], link, strict=True)) for link in links]
        plan, left_out = self.plan("meshviewer.json", json.dumps({"nodes": nodes, "links": links}), "--from", "gate")
        self.assertEqual((sorted(plan["receivers"]), plan["links"]), (["Roof_3", "roof_2", "x"], 3))
        self.assertEqual(sorted(plan["cut_routers"]), ["Roof_3", "roof_2"])
        for words in [
            "offline: 1",
            "quality 0: 1",
            "one way only: 1",
            "repeat another: 1",
            "not listed: 1",
            "2 other parts",
        ]:
            self.assertIn(words, left_out)

    def test_netjson_that_lists_each_direction(self):
        ways = ["ab", "ba", "bc", "cb", "ca", "ac", "cd"]
        graph = {"type": "NetworkGraph", "nodes": [{"id": id} for id in "abcd"]}
        graph["links"] = [{"source": one, "target": other, "cost": 1} for one, other in ways]
        plan, left_out = self.plan("graph.json", json.dumps(graph))
        self.assertEqual((plan["routers"], plan["flows"][0]["rate_links"], plan["flows"][0]["bound_links"]), (3, 2, 2))
        self.assertIn("one way only: 1", left_out)

    def test_graphml_and_edge_lists(self):
        lists = [
            "a b\nb c # roof\n",
            "\ufeffsource,target\r\na,b\r\nb,c\r\n",
            "a -- b\nb -- c",
            "a\tb\t1\nb\tc\t2\nc\td\t0",
        ]
        lists += ["id;to;from\n1;a;b\n2;b;c\n;;\n", "// exported\n\u00e9 b\nb e\u0301\nb c"]
        for contents in [GRAPHML, *lists]:
            self.assertEqual(self.plan("map", contents)[0]["cut_routers"], ["b"], contents)
        self.assertEqual(
            self.plan("map", "a b 10M x\nb c 2 Mbit/s x", "--from", "a")[0]["receivers"]["c"], {"max_flow_mbit": 2}
        )

    def test_a_map_or_mesh_that_cannot_work_is_named(self):
        for contents, cause in [
            ("{", "not valid JSON"),
            ('{"nodes": []}', "nodes and links"),
            ("a b\nc\n", "line 2"),
            ("a,b,1\nc,,1\n", "line 2"),
            ("// exported today\n{}", "not valid JSON"),
            ("a -> b\n", "both ways"),
            ('version = 2\nlinks = ["a -- b", "b -> c"]', "mix -- with ->"),
            ('version = 2\nlinks = ["a -- b", "c -- d"]', "two parts"),
        ]:
            self.refuses(cause, "plan", self.write("map", contents))


class Play(Case):
    def test_a_run_gives_rates_beside_the_two_way_max_flow_and_evidence_that_the_judge_takes(self):
        run = ["run", self.write("mesh.toml", RING), "--from", "a", "--input", self.write("file", data(1_500_000))]
        sinks = self.json(*run, "--out", "calm", "--to", "c,leaf")["sinks"]
        self.assertEqual({name: sink["max_flow_mbit"] for name, sink in sinks.items()}, {"c": 20, "leaf": 10})
        self.assertGreater(sinks["c"]["mbit"], 10)
        report = self.json(*run, "--out", "out", "--cheat", "b=pollute")
        self.assertEqual((self.folder / report["sinks"]["leaf"]["path"]).read_bytes(), data(1_500_000))
        evidence = report["convictions"][0]["evidence"]
        self.assertEqual(self.json("judge", "--manifest", "out/manifest.snc", evidence)["node"], "b")
        self.snc("judge", "--manifest", "calm/manifest.snc", evidence, status=1)

    def test_init_offers_a_mesh_that_runs(self):
        self.snc(*self.snc("init", "--mesh", "mesh.toml").splitlines()[-1].split()[1:])
        self.assertEqual((self.folder / "out/sinks/mast").read_bytes(), (self.folder / "mesh.toml").read_bytes())


class Exporters(Case):
    """Each map has three routers, and two links that work."""

    def test_what_routing_daemons_and_people_write_is_read_as_it_is_meant(self):
        def link(one, other, cost=1, **properties):
            return {"source": one, "target": other, "cost": cost, "properties": properties}

        def graph(links, more=()):
            nodes = [{"id": name, "local_addresses": [f"{name}.radio"]} for name in "abc"]
            return json.dumps({"type": "NetworkGraph", "nodes": [*nodes, *more], "links": links})

        row = [link("a", "b"), link("b", "c")]
        dead = [{"lq": "0"}, {"state": "down"}, {"cost": "Infinity"}, {"cost_text": "INFINITE"}, {"cost": 4194304}]
        maps = [graph([*row, link("a", "c", **marks)]) for marks in dead]
        maps += [graph([link("a.radio", "b.radio"), row[1]])]
        maps += [graph([*row, link("a", "10.0.0.0/24")], [{"id": "10.0.0.0/24", "properties": {"type": "attached"}}])]
        maps += [
            "Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost\n"
            "a\tb\t1\t1\t1\nb\tc\t1\t1\t1\na\tc\t0.2\t0\tINFINITE\n"
        ]
        for text in maps:
            plan = self.json("plan", self.write("map", text))
            self.assertEqual((plan["routers"], plan["links"]), (3, 2), text)
        for line in ["b -- c 2.5M", "b -- c 2,5 Mbit/s", "b;c;2,5M", "b c\t2.5M", "b c 2,5M", 'b,c,"2,5M"', "b,c,2.5M"]:
            plan = self.json("plan", self.write("map", f"a -- b 10M\n{line}\n"), "--from", "a")
            self.assertEqual(plan["receivers"], {"b": {"max_flow_mbit": 10}, "c": {"max_flow_mbit": 2.5}}, line)

    def test_a_map_can_be_larger_than_a_running_mesh(self):
        def star(routers):
            return self.write("map", "".join(f"n{number // 8} n{number}\n" for number in range(1, routers)))

        self.assertEqual(self.json("plan", star(1231), "--save", "mesh.toml")["routers"], 1231)
        self.refuses("a running mesh has at most 1024", "setup", "mesh.toml", "--out", "keys")
        self.refuses("the limit is 4096 routers", "plan", star(4097))
