"""Each way to get snc into another project."""

import os
import platform
import re
import shutil
import tarfile

from base import STRICT, VECTORS, Case
from cluster import BUILD, ROOT, free_addresses
from quick_build import FEATURES, QUICK_BUILD, QUICK_ENVIRONMENT, copy_dependencies

PROJECT = """cmake_minimum_required(VERSION 3.18)
project(user C)
{}
foreach(kind snc shared)
    add_executable(with_${{kind}} tokens.c)
    target_link_libraries(with_${{kind}} PRIVATE snc::${{kind}})
endforeach()
foreach(program mesh router)
    add_executable(${{program}} ${{program}}.c)
    target_link_libraries(${{program}} PRIVATE snc::snc)
endforeach()
"""
MAKEFILE = "tokens: tokens.c\n\t$(CC) -o $@ $< $$(pkg-config --cflags --libs --static snc)\n"
OTHER_RUST = """#[no_mangle] pub extern "C" fn other(n: usize) -> bool {
    std::panic::set_hook(Box::new(|_| ()));
    std::panic::catch_unwind(|| format!("{n}").as_bytes()[n]).is_err()
}"""
USES_BOTH = """#include <snc.h>
bool other(size_t);
int main(void) { snc_key *key; return snc_key_generate(SNC_SUITE_ED25519, 0, 0, &key, 0) || other(0) || !other(5); }"""


class Install(Case):
    def setUp(self):
        super().setUp()
        for name in ["tokens.c", "mesh.c", "router.c"]:
            shutil.copy(ROOT / "c_examples" / name, self.folder)

    def install_and_move(self):
        self.call("make", "-C", ROOT, "-o", "all", "install", "PREFIX=/opt/snc", f"DESTDIR={self.folder}/stage")
        return (self.folder / "stage/opt/snc").rename(self.folder / "moved")

    def repository(self):
        """A git repository of the checkout as it is now."""
        ignored = shutil.ignore_patterns("target", ".git", "build", "corpus")
        copy = shutil.copytree(ROOT, self.folder / "snc", ignore=ignored)
        for command in [["init", "--initial-branch=main"], ["add", "."], ["commit", "-m", "Copy"]]:
            self.call("git", "-c", "user.name=test", "-c", "user.email=", *command, cwd=copy)
        return copy.as_uri()

    def build(self, getting_snc, *flags):
        self.write("CMakeLists.txt", PROJECT.format(getting_snc))
        self.call("cmake", "-S", ".", "-B", "build", *flags)
        self.call("cmake", "--build", "build")
        for kind, needs in [("snc", False), ("shared", True)]:
            self.assertIn("D decoded", self.call(f"build/with_{kind}"))
            self.assertEqual("[libsnc.so.0]" in self.call("readelf", "-d", f"build/with_{kind}"), needs)

    def test_find_package_in_a_moved_tree(self):
        prefix = self.install_and_move()
        self.build("find_package(snc 0.1 CONFIG REQUIRED)", f"-DCMAKE_PREFIX_PATH={prefix}")
        self.assertIn("snc 0.", self.call(prefix / "bin/snc", "--version"))
        self.call("sh", "-n", prefix / "share/snc/snc.init")
        for path in ["include/snc.hpp", "share/man/man1/snc.1", "share/bash-completion/completions/snc"]:
            self.assertTrue((prefix / path).is_file(), path)

    def test_pkg_config_from_a_plain_makefile(self):
        self.write("Makefile", MAKEFILE)
        environment = os.environ | {"PKG_CONFIG_PATH": str(next(self.install_and_move().glob("lib*/pkgconfig")))}
        self.call("make", env=environment)
        self.assertIn("D decoded", self.call("./tokens"))
        self.assertNotIn("libsnc", self.call("readelf", "-d", "tokens"))
        self.write("tokens.c", "#include <snc.h>\nint main(void) { return !snc_version(); }")
        self.call("make", "-B", env=environment)
        self.assertLess((self.folder / "tokens").stat().st_size, 100_000)

    def test_pkg_config_from_cmake_under_a_private_prefix(self):
        finding = "find_package(PkgConfig REQUIRED)\n"
        for target, package in [("snc", "snc"), ("shared", "snc-shared")]:
            finding += f"pkg_check_modules({target} REQUIRED IMPORTED_TARGET GLOBAL {package})\n"
            finding += f"add_library(snc::{target} ALIAS PkgConfig::{target})\n"
        self.build(finding, f"-DCMAKE_PREFIX_PATH={self.install_and_move()}")

    def test_add_subdirectory(self):
        self.build(f'add_subdirectory("{ROOT}" snc)', f"-DSNC_PREBUILT={ROOT}/target/tested")

    def test_fetch_content_without_openssl_or_quic_gives_a_small_router_with_the_fast_back_end(self):
        fetch = f"FetchContent_Declare(snc GIT_REPOSITORY {self.repository()} GIT_TAG main)"
        self.build(
            f"include(FetchContent)\n{fetch}\nFetchContent_MakeAvailable(snc)",
            f"-DSNC_CARGO_DIR={ROOT}/target/small",
            "-DSNC_OPENSSL=OFF",
            "-DSNC_QUIC=OFF",
            "-DCMAKE_BUILD_TYPE=MinSizeRel",
        )
        if platform.machine() == "x86_64":
            self.assertRegex(self.call("nm", "--demangle", "build/router"), "curve25519_dalek.*(ifma|avx512)")
        self.call("strip", "build/router")
        self.assertNotIn("libcrypto", self.call("readelf", "-d", "build/router"))
        self.assertLessEqual((self.folder / "build/router").stat().st_size, 5 << 18)
        files = [VECTORS / "../v2/ed25519" / name for name in ["manifest.snc", "authority.pub", "N.key"]]
        self.assertIn("QUIC", self.call("build/router", *files, free_addresses("N")["N"], status=2))
        self.check_the_allocator(next(self.folder.glob("build/**/libsnc.a")))

    def check_the_allocator(self, library):
        """Only a library that CMake has built takes one."""
        common = [*STRICT, f"-I{ROOT}/include", f'-DVECTORS="{VECTORS}/../v2"', ROOT / "tests/c/support.c"]
        # Squeezing leaves the heap in fragments, so the region is large.
        squeeze = ["-DSQUEEZE=32768", ROOT / "tests/c/squeeze.c"]
        for name, flags in [("allocator", []), ("tokens", squeeze), ("vectors", squeeze)]:
            self.call("cc", *common, *flags, ROOT / f"tests/c/{name}.c", library, "-lpthread", "-lm", "-o", name)
            self.call(f"./{name}")

    def test_the_sysroot_and_the_compilers_arguments_reach_cargo(self):
        compiler = self.write("cc", f'#!/bin/sh\necho "$@" >>{self.folder}/arguments\nexec cc "$@"\n')
        cargo = self.write(
            "cargo",
            '#!/bin/sh\n"$CC_some_target" -dumpversion\n"$CARGO_TARGET_SOME_TARGET_LINKER" -dumpmachine\nexit 1\n',
        )
        compiler.chmod(0o755), cargo.chmod(0o755)
        flags = [f"-DCMAKE_C_COMPILER={compiler};-DEXTRA", "-DCMAKE_SYSROOT=/", "-DSNC_RUST_TARGET=some-target"]
        self.call("cmake", "-S", ROOT, "-B", "build", *flags, f"-DSNC_CARGO={cargo}", "-DSNC_OPENSSL=OFF")
        self.call("cmake", "-P", "build/build.cmake", status=1)
        calls = (self.folder / "arguments").read_text().splitlines()[-2:]
        self.assertEqual(
            [call.split() for call in calls],
            [["-DEXTRA", "--sysroot=/", word] for word in ["-dumpversion", "-dumpmachine"]],
        )

    def test_both_libraries_export_the_header_and_nothing_else(self):
        declared = set(re.findall(r"\b(snc_\w+)\(", (ROOT / "include/snc.h").read_text()))
        for flag, library in [("--extern-only", "libsnc.a"), ("--dynamic", "libsnc.so")]:
            lines = self.call("nm", flag, "--defined-only", BUILD / library).splitlines()
            self.assertEqual({line.split()[2] for line in lines if len(line.split()) == 3}, declared)

    def test_it_links_beside_another_rust_library_in_either_order(self):
        self.call("rustc", "--crate-type=staticlib", "-O", self.write("other.rs", OTHER_RUST))
        system = ["-lcrypto"] * ("U EVP_" in self.call("nm", BUILD / "libsnc.a")) + ["-lpthread", "-ldl", "-lm"]
        whole = ["-Wl,--whole-archive", BUILD / "libsnc.a", "-Wl,--no-whole-archive"]
        for libraries in [[*whole, "libother.a"], ["libother.a", *whole]]:
            self.call("cc", f"-I{ROOT}/include", self.write("both.c", USES_BOTH), *libraries, *system, "-o", "both")
            self.call("./both")

    def test_the_tool_installs_from_git(self):
        copy_dependencies()
        origin = ["--git", self.repository(), "snc"]
        self.call("cargo", "install", "--debug", "--root", "tool", *QUICK_BUILD, *origin, env=QUICK_ENVIRONMENT)
        command = self.call("tool/bin/snc", "init", "net.toml").splitlines()[-1]
        self.call("sh", "-c", f"tool/bin/{command.strip()}")
        self.assertEqual((self.folder / "out/sinks/D1").read_bytes(), (self.folder / "net.toml").read_bytes())

    def test_the_package_has_every_source_file(self):
        self.repository()
        self.call(
            "cargo", "package", "--no-verify", "--locked", *FEATURES, "--target-dir=../packed", cwd=self.folder / "snc"
        )
        with tarfile.open(next(self.folder.glob("packed/package/snc-*.crate"))) as crate:
            crate.extractall(self.folder / "package")
        package = next(self.folder.glob("package/*"))
        self.call("cargo", "metadata", "--locked", "--no-deps", "--format-version=1", cwd=package)
        sources = [path.relative_to(ROOT) for path in ROOT.glob("src/**/*.rs")]
        self.assertIn("lib.rs", [path.name for path in sources])
        self.assertEqual([path for path in sources if not (package / path).is_file()], [])
