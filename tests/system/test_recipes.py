"""The recipes of docs/guide/recipes.md, and the rest of an operator's day, on real daemons."""

import os
import shutil
import signal
import time
import xml.etree.ElementTree as ET

from base import Case, data
from cluster import SNC, Mesh, free_addresses, until

ROUTERS = ["gate", "roof", "barn"]


class Operator(Case):
    def mesh(self, settings=""):
        """gate, roof and barn in a row, with a file that lists no links."""
        return Mesh(
            [], f"discover = true\nrouters = {ROUTERS}\nstall_ms = 400\n{settings}", {name: "" for name in ROUTERS}
        )

    def start(self, mesh, name, *arguments, calls=()):
        mesh.addresses[name] = mesh.addresses.get(name) or free_addresses([name])[name]
        calls = [f"--address={other}={mesh.addresses[other]}" for other in calls]
        mesh.daemon(name, "--bind", mesh.addresses[name], *calls, *arguments)
        until(lambda: mesh.hears(name, mesh.processes))

    def start_all(self, mesh, **arguments):
        for at, name in enumerate(ROUTERS):
            self.start(mesh, name, *arguments.get(name, []), calls=ROUTERS[at - 1 : at])

    def hook(self, name, script=""):
        """The flags of a hook that notes each item's bytes in NAME.ran."""
        ran = self.write(f"{name}.ran", "")
        path = self.write(f"{name}.hook", f'#!/bin/sh\n{script}\ncat "$SNC_PATH" >>{ran}\n')
        path.chmod(0o755)
        return ["--on-arrival", path]

    def ran(self, name):
        return (self.folder / f"{name}.ran").read_text()

    def push(self, mesh, origin, name, text, *arguments, status=0):
        return mesh.report(mesh.push(origin, self.write(name, text), *arguments), status=status)


class Recipes(Operator):
    def test_firmware_goes_out_in_stages_and_back(self):
        # This hook says that it is done, and then dies as in a reboot.
        hooks = {"roof": self.hook("roof", 'grep -q bad "$SNC_PATH" && exit 3'), "barn": self.hook("barn")}
        with (self.folder / "barn.hook").open("a") as script:
            script.write(f"{SNC} hook-done && kill -9 $$\n")
        with self.mesh('senders = ["gate"]') as mesh:
            self.start_all(mesh, **hooks)
            self.push(mesh, "gate", "firmware", "1", "--applied")
            failed = self.push(mesh, "gate", "firmware", "bad", "--to", "roof", "--applied", status=1)["receivers"]
            self.assertEqual((list(failed), failed["roof"]["hook"]), (["roof"], "failed"))
            self.push(mesh, "gate", "firmware", "2", "--to", "roof", "--applied")
            self.assertEqual((self.ran("roof"), self.ran("barn")), ("12", "1"))
            self.push(mesh, "gate", "firmware", "2", "--applied")
            mesh.kill("barn"), shutil.rmtree(mesh.store("barn"))
            self.start(mesh, "barn", *hooks["barn"], calls=["roof"])
            until(lambda: mesh.has("barn", "gate", self.folder / "firmware"))
            self.push(mesh, "gate", "firmware", "1", "--applied")
            self.assertEqual((self.ran("roof"), self.ran("barn")), ("121", "121"))
            self.snc("remove", "firmware", "--store", mesh.store("gate"))
            self.assertEqual([list(mesh.store(name).glob("gate/*")) for name in ["roof", "barn"]], [[], []])

    def test_logs_are_handed_over_and_then_belong_to_the_collector(self):
        with self.mesh() as mesh:
            self.start_all(mesh)
            for text in ["monday", "tuesday"]:
                self.push(mesh, "barn", "syslog", text, "--once", "--to", "gate")
            logs = sorted(mesh.store("gate").glob("barn/syslog*"))
            self.assertEqual([path.read_text() for path in logs], ["monday", "tuesday"])
            for path in logs:
                path.unlink()
            until(lambda: all(mesh.status(name)["bytes_used"] == 0 for name in ROUTERS))
            self.assertEqual(list(mesh.store("gate").glob("barn/*")), [])

    def sign(self, mesh, routers, epoch):
        self.write("mesh.toml", f"discover = true\nrouters = {routers}\nstall_ms = 400\nepoch = {epoch}\n")
        keys = ["--keys", mesh.folder / "nodes", "--authority", mesh.folder / "authority.key"]
        self.snc("manifest", "mesh.toml", *keys, "--out", f"{epoch}.snc")
        shutil.copy(self.folder / f"{epoch}.snc", mesh.manifest)

    def test_a_router_is_added_and_another_is_replaced_by_one_with_a_new_key(self):
        with self.mesh() as mesh:
            self.start_all(mesh)
            self.push(mesh, "gate", "settings", "x")
            self.snc("add-router", mesh.folder / "net.toml", "shed", "--out", mesh.folder)
            self.refuses("already", "add-router", mesh.folder / "net.toml", "shed", "--out", mesh.folder)
            self.start(mesh, "shed", calls=["roof"])
            until(lambda: mesh.has("shed", "gate", self.folder / "settings"))

            mesh.kill("barn"), shutil.rmtree(mesh.store("barn"))
            mesh.key("barn").unlink(), mesh.key("barn").with_suffix(".pub").unlink()
            self.snc("keygen", mesh.key("barn"), "--like", mesh.authority)
            self.sign(mesh, [*ROUTERS, "shed"], 3)
            self.start(mesh, "barn", calls=["roof"])
            until(lambda: mesh.has("barn", "gate", self.folder / "settings") and mesh.status("gate")["epoch"] == 3)

    def test_a_stolen_router_is_revoked_and_what_it_pushed_is_dropped(self):
        with self.mesh() as mesh:
            self.start_all(mesh)
            self.push(mesh, "barn", "note", "before")
            self.sign(mesh, ["gate", "roof"], 2)
            mesh.processes["gate"].send_signal(signal.SIGHUP)
            until(lambda: [item["state"] for item in mesh.status("roof")["items"]] == ["orphaned"])
            self.push(mesh, "barn", "note", "after", status=1)
            self.assertEqual((mesh.store("roof") / "barn/note").read_text(), "before")
            self.assertEqual(self.json("remove", "--orphans", "--store", mesh.store("roof")), {"dropped": 1})
            self.assertFalse((mesh.store("roof") / "barn").exists())


class Days(Operator):
    def test_hooks_wait_until_their_origins_are_named_and_have_a_time_limit(self):
        with self.mesh() as mesh:
            slow = [*self.hook("barn", "sleep 60"), "--on-arrival-from", "all", "--hook-timeout", "1"]
            self.start_all(mesh, roof=self.hook("roof"), barn=slow)
            receivers = self.push(mesh, "gate", "note", "x", "--applied", status=1)["receivers"]
            self.assertEqual(
                (receivers["roof"]["hook"], receivers["barn"]["hook_failure"]), ("held", "it ran for over 1 s")
            )
            self.assertIn("--on-arrival-from", self.snc("status", "--store", mesh.store("roof")))
            mesh.stop("roof")
            self.start(mesh, "roof", *self.hook("roof"), "--on-arrival-from", "gate", calls=["gate"])
            until(lambda: self.ran("roof") == "x")

    def test_what_not_everybody_may_read_arrives_private(self):
        self.write("set/key", "k").chmod(0o640), self.write("set/notes", "n").chmod(0o644)
        (self.folder / "set").chmod(0o755)
        with self.mesh() as mesh:
            self.start_all(mesh)
            mesh.wait(mesh.push("gate", self.folder / "set"))
            key, notes = ((mesh.store("barn") / "gate/set" / name).stat().st_mode for name in ["key", "notes"])
            self.assertEqual((key & 0o777, notes & 0o222), (0o400, 0))

    def test_damage_is_found_and_mended(self):
        file = self.write("image", data(200_000))
        with self.mesh() as mesh:
            self.start_all(mesh)
            mesh.wait(mesh.push("gate", file)), mesh.kill("gate")
            copy = mesh.store("barn") / "gate/image"
            copy.chmod(0o644), copy.write_bytes(data(200_000)[::-1])
            until(lambda: mesh.has("barn", "gate", file))
            self.assertIn("damaged", mesh.log("barn"))

    def test_limits_are_met_before_the_copy_and_a_timeout_holds_when_the_daemon_hangs(self):
        os.truncate(self.write("huge", ""), (16 << 30) + 1), os.truncate(self.write("large", ""), 1 << 30)
        self.write("deep/" + "d/" * 64 + "file", "")
        with self.mesh() as mesh:
            self.start(mesh, "gate", "--quota", "100M")
            for name, cause in [
                ("huge", "limit for an item"),
                ("large", "1073745920 more bytes"),
                ("deep", "64 levels"),
            ]:
                self.refuses(cause, "push", name, "--store", mesh.store("gate"))
            mesh.processes["gate"].send_signal(signal.SIGSTOP)
            self.refuses(
                "time is up",
                "push",
                self.write("note", "x"),
                "--store",
                mesh.store("gate"),
                "--timeout",
                "1",
                timeout=30,
            )

    def test_any_router_shows_the_whole_mesh_and_names_stay_text(self):
        name = "<b> & 'c'"
        with self.mesh() as mesh:
            self.start_all(mesh)
            self.push(mesh, "gate", name, "x")
            until(lambda: all(node["properties"]["items_held"] for node in mesh.overview("barn")["nodes"]))
            graph = mesh.overview("barn")
            self.assertEqual((graph["type"], graph["router_id"], len(graph["links"])), ("NetworkGraph", "barn", 4))
            self.assertEqual({node["properties"]["versions"][0]["name"] for node in graph["nodes"]}, {name})
            self.write(
                "map.json", self.snc("status", "--mesh", "--json", "--store", mesh.store("roof"), "--svg", "mesh.svg")
            )
            self.assertEqual(self.json("plan", "map.json")["cut_routers"], ["roof"])
            drawn = {text.strip() for text in ET.parse(self.folder / "mesh.svg").getroot().itertext()}
            self.assertLessEqual(set(ROUTERS), drawn)
            mesh.kill("barn")
            until(lambda: "out of reach" in self.snc("status", "--mesh", "--store", mesh.store("gate")))

    def test_a_new_epoch_moves_a_router_to_another_port(self):
        with Mesh(["a -- b"], "", free_addresses("a") | {"b": ""}) as mesh:
            mesh.daemons("a")
            self.write("mesh.toml", f"epoch = 2\nlinks = ['a -- b']\nnodes.a.address = '{free_addresses('a')['a']}'")
            keys = ["--keys", mesh.folder / "nodes", "--authority", mesh.folder / "authority.key"]
            (
                self.snc("manifest", "mesh.toml", *keys, "--out", "2.snc"),
                shutil.copy(self.folder / "2.snc", mesh.manifest),
            )
            mesh.processes["a"].send_signal(signal.SIGHUP)
            until(lambda: mesh.status("a")["epoch"] == 2), mesh.daemon("b")
            self.push(mesh, "a", "note", "x", "--wait", "--timeout", "30")

    def test_a_router_keeps_to_its_limit(self):
        with self.mesh() as mesh:
            self.start_all(mesh, gate=["--limit", "2M"])
            began = time.monotonic()
            mesh.wait(mesh.push("gate", self.write("image", data(500_000))))
            self.assertGreater(time.monotonic() - began, 1.5)


class Schedules(Case):
    def test_a_run_follows_a_file_of_links(self):
        self.snc("init", "--mesh")
        arguments = ["run", "mesh.toml", "--from", "gate", "--input", self.write("file", data(100_000)), "--out", "out"]
        self.assertTrue(all(sink["complete"] for sink in self.json(*arguments)["sinks"].values()))
        lines = ["# a row", "0 gate -- roof 10M", "0 roof -- barn 2,5M", "0.1 roof -- barn down", "20s roof -- barn up"]
        self.write("links", "\r\n".join([*lines, "0 gate -- mast UP"]).encode("utf-16"))
        seconds = {name: sink["seconds"] for name, sink in self.json(*arguments, "--links", "links")["sinks"].items()}
        self.assertTrue(seconds["roof"] < 5 and 20 < seconds["barn"] < 30, seconds)
        self.refuses(
            'links:2: the mesh has no router "rof"', *arguments, "--links", self.write("links", "\n1 gate -- rof up")
        )
