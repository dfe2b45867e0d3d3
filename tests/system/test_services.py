"""The files in packaging, against stand-ins for procd and for OpenWrt's build system."""

import os
import subprocess

from base import Case
from cluster import ROOT, SNC

PROCD = """
    config_load() { :; }; procd_open_instance() { :; }; procd_close_instance() { :; }
    mkdir() { :; }; chown() { :; }; chgrp() { :; }; chmod() { :; }; find() { :; }; logger() { :; }
    config_get() { eval "$1=\\${uci_$3:-\\$4}"; }
    procd_get_mountpoints() { echo $uci_disk; }
    procd_set_param() { kind=$1; shift; for word; do printf '%s\\t%s\\n' "$kind" "$word"; done; }
    procd_append_param() { procd_set_param "$@"; }"""


class Services(Case):
    def service(self, **settings):
        """What the procd script would ask of procd, with these settings in its UCI file."""
        environment = os.environ | {f"uci_{name}": value for name, value in settings.items()}
        script, asked = f"{PROCD}\n. {ROOT}/packaging/snc.init\nstart_service", {}
        for line in self.call("sh", "-c", script, env=environment).splitlines():
            kind, word = line.split("\t")
            asked.setdefault(kind, []).append(word)
        return asked

    def test_each_service_file_gives_the_tool_arguments_that_it_takes(self):
        settings = {"quota": "4M", "limit": "5", "interface": "m0 m1", "on_arrival": "/bin/a b", "on_arrival_from": "a"}
        commands = [self.service()["command"], self.service(mode="daemon", **settings)["command"]]
        self.assertEqual([command[1] for command in commands], ["relay", "daemon"])
        self.assertIn("/bin/a b", commands[1])
        for unit in ["snc-daemon.service", "snc-relay@.service"]:
            text = (ROOT / "packaging" / unit).read_text().replace("\\\n", "").replace("$SNC_FLAGS", "")
            commands.append(text.partition("ExecStart=")[2].splitlines()[0].split())
        for command in commands:
            moved = [word.replace("/etc/snc", f"{self.folder}/none") for word in command[1:]]
            done = subprocess.run([SNC, *moved], capture_output=True, text=True, check=False, cwd=self.folder)
            self.assertIn("No such file", done.stderr)

    def test_procd_runs_it_as_its_own_user_for_ever_and_only_on_its_disk(self):
        asked = self.service(mode="daemon", disk="/proc")
        self.assertEqual((asked["user"], asked["respawn"][2]), (["snc"], "0"))
        self.assertEqual(self.service(mode="daemon", disk="/mnt/no-such-disk"), {})
        kept = (
            (ROOT / "packaging/openwrt/Makefile").read_text().partition("/conffiles\n")[2].partition("endef")[0].split()
        )
        self.assertTrue(asked["command"][asked["command"].index("--state") + 1].startswith(tuple(kept)))

    def test_the_recipe_has_cargo_locked_once_with_any_feed(self):
        self.write("rules.mk", "INCLUDE_DIR=$(TOPDIR)\n"), self.write("package.mk", "")
        for arguments in ["", "--locked"]:
            feed = f"CARGO_PKG_ARGS={arguments}\nBuild/Compile/Cargo=echo $(CARGO_PKG_ARGS) $(2)\n"
            feed += "show:\n\t@$(Build/Compile)\n"
            self.write("feeds/packages/lang/rust/rust-package.mk", feed)
            shown = self.call("make", "-sf", ROOT / "packaging/openwrt/Makefile", f"TOPDIR={self.folder}", "show")
            self.assertEqual(shown.split(), ["--locked", "--no-default-features"])
