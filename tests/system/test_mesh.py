"""Meshes of real daemons over loopback UDP."""

import os
import pty
import resource
import shutil
import signal

from base import Case, data
from cluster import BUILD, Mesh, free_addresses, network_file, until

ED25519 = 'suite = "ed25519"'
# A stated rate makes a transfer last.
PACED = f"{ED25519}\nrates.default = 16"
CHAIN, TRIANGLE = ["a -- b -- c"], ["a -- b -- c -- a"]


def listing(folder):
    """What is in a folder, with each file's bytes and executable bit."""
    paths = folder.rglob("*")
    return {
        path.relative_to(folder): path.is_file() and (path.read_bytes(), os.access(path, os.X_OK)) for path in paths
    }


class Items(Case):
    def test_files_and_folders_arrive_whole_and_replace_each_other(self):
        self.write("set/tool", "#!/bin/sh\n").chmod(0o755)
        self.write("set/deep/er/z\u00fcrich 'x'", data(70_000)), self.write("set/empty file", "")
        (self.folder / "set/empty folder").mkdir(), (self.folder / "nothing").mkdir()
        with Mesh(CHAIN) as mesh:
            mesh.daemons("abc")
            for name in ["set", "nothing", "set/tool", "set/empty file"]:
                self.assertTrue(mesh.report(mesh.push("a", self.folder / name))["receivers"]["c"]["complete"])
            copies = mesh.store("c") / "a"
            self.assertEqual(listing(copies / "set"), listing(self.folder / "set"))
            self.assertEqual((listing(copies / "nothing"), (copies / "empty file").read_bytes()), ({}, b""))
            self.assertTrue((copies / "nothing").is_dir() and os.access(copies / "tool", os.X_OK))

            shutil.rmtree(self.folder / "set/deep")
            mesh.wait(mesh.push("a", self.folder / "set"))
            self.assertEqual(listing(copies / "set"), listing(self.folder / "set"))
            mesh.wait(mesh.push("a", self.write("file", "now a file"), "--name", "set"))
            self.assertEqual((copies / "set").read_text(), "now a file")

            mesh.wait(mesh.push("c", self.folder / "file", "--to", "a"))
            self.assertEqual([mesh.has(name, "c", self.folder / "file") for name in "ab"], [True, False])
            self.assertIn("held by b, c", self.snc("status", "--store", mesh.store("a")))

    def test_ten_thousand_small_files_cost_about_what_one_large_one_does(self):
        for number in range(10_000):
            self.write(f"many/{number}", data(300)[:-2] + number.to_bytes(2, "little"))
        with Mesh(["a -- b"], ED25519) as mesh:
            mesh.daemons("ab")
            mesh.wait(mesh.push("a", self.write("one", data(3_000_000))))
            one = mesh.traffic("b")
            mesh.wait(mesh.push("a", self.folder / "many"))
            self.assertLess(mesh.traffic("b") - one, 1.15 * one)
            self.assertEqual(listing(mesh.store("b") / "a/many"), listing(self.folder / "many"))

    def test_a_program_hears_of_each_arrival_and_no_shell_sees_the_name(self):
        program = self.write("hook", f'#!/bin/sh\nprintf "%s|" "$1" "$2" "$(cat "$SNC_PATH")" >>{self.folder}/heard\n')
        program.chmod(0o755)
        name, heard = '$(touch owned); `x` "y"', self.write("heard", "")
        with Mesh(["a -- b"], ED25519) as mesh:
            mesh.daemon("b", "--on-arrival", program, "--on-arrival-from", "a"), mesh.daemons("a")
            mesh.wait(mesh.push("a", self.write("file", "text"), "--name", name))
            until(heard.read_text)
            self.assertEqual((heard.read_text(), list(mesh.folder.rglob("owned"))), (f"a|{name}|text|", []))

    def test_a_terminal_shows_progress(self):
        terminal, screen = pty.openpty()
        with Mesh(["a -- b"], PACED) as mesh:
            mesh.daemons("ab")
            mesh.wait(mesh.push("a", self.write("file", data(2_500_000)), stderr=screen))
        self.assertIn(b"0 of 1 routers have it", os.read(terminal, 4096))
        os.close(terminal), os.close(screen)


class Failures(Case):
    def test_any_daemon_can_be_killed_and_little_is_sent_again(self):
        size = 8_000_000
        file = self.write("image", data(size))
        for victim in "abc":
            with Mesh(CHAIN, PACED) as mesh:
                mesh.daemons("abc"), mesh.push("a", file)
                until(lambda mesh=mesh: mesh.held("c") > size / 2)
                before = mesh.traffic("c") if victim == "c" else 0
                mesh.kill(victim)
                self.assertFalse((mesh.store("c") / "a/image").exists())
                mesh.daemon(victim)
                until(lambda mesh=mesh: mesh.has("b", "a", file) and mesh.has("c", "a", file))
                # Headers and tokens take under a tenth, too.
                self.assertLess(before + mesh.traffic("c"), 1.2 * size, victim)
                kinds = ["control", "items"]
                for name in "bc":
                    own = mesh.store(name) / ".snc"
                    until(lambda own=own, kinds=kinds: sorted(it.name.split("-")[0] for it in own.iterdir()) == kinds)

    def test_a_router_that_is_off_is_named_and_catches_up_without_the_origin(self):
        file = self.write("image", data(300_000))
        with Mesh(CHAIN, f"{ED25519}\nstall_ms = 300") as mesh:
            mesh.daemons("ab")
            receivers = mesh.report(mesh.push("a", file), status=1)["receivers"]
            self.assertEqual([receivers[name]["state"] for name in "bc"], ["stored", "unreachable"])
            mesh.kill("a"), mesh.kill("b"), mesh.daemons("bc")
            until(lambda: mesh.has("c", "a", file))

    def test_a_full_disk_or_quota_is_named_at_both_ends_and_loses_nothing(self):
        def cramp():
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

        with Mesh(TRIANGLE, ED25519) as mesh:
            mesh.daemon("b", preexec_fn=cramp), mesh.daemon("c", "--quota", "1M"), mesh.daemons("a")
            mesh.wait(mesh.push("a", self.write("old/image", data(100_000))))
            receivers = mesh.report(mesh.push("a", self.write("image", data(2_000_000))), status=1)["receivers"]
            for name, cause in [("b", "too large"), ("c", "quota")]:
                self.assertIn(cause, receivers[name]["reason"])
                self.assertIn(cause, mesh.log(name))
                self.assertTrue(mesh.has(name, "a", self.folder / "old/image"))
                self.refuses(cause, "push", "image", "--store", mesh.store(name))

    def test_a_push_fails_when_a_new_epoch_leaves_it_no_receiver(self):
        cases = [("a", "renamed", []), ("b", "not in the mesh any more", ["--to", "b"])]
        for renamed, cause, arguments in cases:
            with Mesh(["a -- b"], ED25519) as mesh:
                mesh.daemons("a")
                push = mesh.push("a", self.write("file", "x"), "--wait", "--timeout", "20", *arguments)
                until(lambda: mesh.status("a")["items"])
                shutil.copy(mesh.folder / f"nodes/{renamed}.pub", mesh.folder / "nodes/z.pub")
                self.write("net.toml", network_file(["a -- b".replace(renamed, "z")], f"epoch = 2\n{ED25519}", {}))
                keys = ["--keys", mesh.folder / "nodes", "--authority", mesh.folder / "authority.key"]
                self.snc("manifest", "net.toml", *keys, "--out", f"{renamed}.snc")
                shutil.copy(self.folder / f"{renamed}.snc", mesh.manifest)
                mesh.processes["a"].send_signal(signal.SIGHUP)
                mesh.wait(push, status=1)
                self.assertIn(cause, mesh.log(push))

    def test_bad_input_gets_its_cause(self):
        file = self.write("file", "x")
        with Mesh(["a -- b"], f'{ED25519}\nsenders = ["a"]') as mesh:
            self.refuses("no daemon is running", "push", file, "--store", mesh.store("a"))
            mesh.daemons("ab")
            self.refuses("may not send", "push", file, "--store", mesh.store("b"))
            self.refuses("escape", "push", file, "--store", mesh.store("a"), "--name", "../b")
            self.refuses('no router "z"', "push", file, "--store", mesh.store("a"), "--to", "z")
            self.refuses("No such file", "push", "missing", "--store", mesh.store("a"))
            trust = ["--manifest", mesh.manifest, "--authority", mesh.authority, "--key", mesh.key("a")]
            self.refuses("another daemon", "daemon", *trust, "--store", mesh.store("a"))
            self.refuses("mesh", "relay", *trust)
            self.assertEqual((mesh.store("a") / ".snc").stat().st_mode & 0o077, 0)


class Operating(Case):
    def test_a_new_manifest_spreads_from_one_router_and_the_new_one_joins(self):
        file = self.write("image", data(5_000_000))
        with Mesh(CHAIN, PACED) as mesh:
            mesh.daemons("abc")
            push = mesh.push("a", file)
            until(lambda: mesh.held("c"))
            addresses = mesh.addresses | free_addresses("d")
            self.write("net.toml", network_file([*CHAIN, "a -- d"], f"epoch = 2\n{PACED}", addresses))
            self.snc("keygen", mesh.folder / "nodes/d", "--like", mesh.authority)
            keys = ["--keys", mesh.folder / "nodes", "--authority", mesh.folder / "authority.key"]
            self.snc("manifest", "net.toml", *keys, "--out", "second.snc")
            shutil.copy(self.folder / "second.snc", mesh.manifest)
            mesh.processes["c"].send_signal(signal.SIGHUP)
            until(lambda: all(mesh.status(name)["epoch"] == 2 for name in "abc"))
            mesh.daemon("d")
            mesh.wait(push)
            until(lambda: all(mesh.has(name, "a", file) for name in "bcd"))

    def test_a_cheat_stays_convicted_after_a_power_cut_and_shows_in_the_metrics(self):
        file, metrics = self.write("image", data(900_000)), self.folder / "snc.prom"
        with Mesh(TRIANGLE, ED25519) as mesh:
            mesh.daemon("b", "--cheat", "coefficients"), mesh.daemons("ac"), mesh.push("a", file)
            until(lambda: mesh.has("c", "a", file) and mesh.convicted("a") == mesh.convicted("c") == ["b"])
            evidence = mesh.status("a")["convictions"][0]["evidence"]
            self.assertEqual(self.json("judge", "--manifest", mesh.manifest, evidence)["node"], "b")
            self.assertIn("b", self.snc("inspect", mesh.manifest))
            for name in "abc":
                mesh.kill(name)
            mesh.daemon("c", "--metrics", metrics)
            until(metrics.exists)
            self.assertIn('snc_convicted{node="c",guilty="b"} 1', metrics.read_text().splitlines())
        if not shutil.which("promtool"):
            self.skipTest("no promtool")
        with metrics.open() as page:
            self.call("promtool", "check", "metrics", stdin=page)

    def test_an_idle_daemon_writes_nothing(self):
        with Mesh(["a -- b"], f"{ED25519}\nstall_ms = 200") as mesh:
            mesh.daemons("ab"), mesh.wait(mesh.push("a", self.write("file", data(100_000))))

            def stamps():
                paths = [*mesh.store("b").rglob("*"), *mesh.folder.glob("nodes/b.state/*")]
                return {path: path.stat().st_mtime_ns for path in paths}

            before, heard = stamps(), mesh.traffic("b")
            until(lambda: mesh.traffic("b") > heard + 1000)
            self.assertEqual(stamps(), before)

    def test_the_c_router_works_among_daemons_and_outlasts_a_restart(self):
        theirs, ours = self.write("image", data(900_000)), self.write("readings", data(200_000))
        with Mesh(["a -- b -- c", "a -- x -- b"]) as mesh:
            mesh.store("b").mkdir(parents=True)
            router = [BUILD / "c_examples/mesh", mesh.manifest, mesh.authority, mesh.key("b"), mesh.store("b")]
            mesh.start("b", *router, ours), mesh.daemon("x", "--cheat", "pollute"), mesh.daemons("a")
            mesh.push("a", theirs)
            until(lambda: mesh.has("b", "a", theirs) and mesh.has("a", "b", ours) and mesh.convicted("a") == ["x"])
            mesh.kill("a"), mesh.kill("b"), mesh.start("b", *router), mesh.daemon("c")
            until(lambda: mesh.has("c", "a", theirs) and mesh.has("c", "b", ours) and mesh.convicted("c") == ["x"])
            mesh.stop("b")
