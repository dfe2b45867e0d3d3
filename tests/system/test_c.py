"""The C tests, the examples, the headers and the snippets in the docs."""

import os
import re
import shutil
import unittest

from base import STRICT, VECTORS, Case
from cluster import BUILD, ROOT

TESTS = ["arguments", "network", "router", "tokens", "vectors", "guest"]
INCLUDE = f"-I{ROOT}/include"


class C(Case):
    def test_the_c_tests_pass(self):
        self.assertGreaterEqual(self.call("ctest", "--output-on-failure", cwd=BUILD).count(" Passed "), len(TESTS))

    def test_the_examples_run(self):
        self.assertIn("D decoded: Every node", self.call(BUILD / "c_examples/tokens"))
        self.assertTrue(self.call(BUILD / "c_examples/transfer"))
        self.assertIn("D has all", self.call(ROOT / "target/debug/examples/udp_transfer"))
        self.assertIn("N is guilty", self.call(ROOT / "target/debug/examples/procedures"))

    @unittest.skipUnless(shutil.which("valgrind"), "no valgrind")
    def test_they_are_clean_under_valgrind(self):
        for program in [f"tests/c/test_{name}" for name in TESTS] + ["c_examples/tokens", "c_examples/transfer"]:
            self.call(
                "valgrind",
                "--error-exitcode=9",
                "--leak-check=full",
                f"--suppressions={ROOT}/tests/c/valgrind.supp",
                "--child-silent-after-fork=yes",
                BUILD / program,
                "checked",
            )

    def test_they_are_clean_under_asan_in_every_suite(self):
        # Cargo's own build has the bfkw suite, and checks for overflow.
        library, shown = ROOT / "target/debug/deps", ""
        for name in TESTS:
            sources = [ROOT / f"tests/c/{file}.c" for file in [name, "support"]]
            flags = [
                *STRICT,
                "-fsanitize=address,undefined",
                "-fno-sanitize-recover",
                "-DHAS_QUIC",
                INCLUDE,
                f'-DVECTORS="{VECTORS}/../v2"',
            ]
            self.call("cc", *flags, *sources, f"-L{library}", "-lsnc", "-lpthread", "-o", name)
            shown += self.call(f"./{name}", "checked", env=os.environ | {"LD_LIBRARY_PATH": str(library)})
        self.assertIn("bfkw: data arrives", shown)

    def test_the_headers_compile_strictly(self):
        for compiler, flags, header in [
            ("cc", ["-xc", "-std=c99"], "snc.h"),
            ("c++", ["-xc++", "-std=c++11"], "snc.h"),
            ("c++", ["-xc++", "-std=c++17", "-fno-exceptions", "-fno-rtti"], "snc.hpp"),
        ]:
            self.call(compiler, *flags, *STRICT, INCLUDE, "-fsyntax-only", self.write("use", f"#include <{header}>\n"))

    def test_owners_move_and_do_not_copy(self):
        claim = "static_assert(std::is_move_constructible_v<snc::{0}> && !std::is_copy_constructible_v<snc::{0}>);\n"
        source = "#include <snc.hpp>\n" + "".join(
            map(claim.format, ["Key", "Manifest", "Node", "Router", "Peer", "Frame", "Draft"])
        )
        self.call("c++", "-std=c++17", INCLUDE, "-fsyntax-only", self.write("use.cpp", source))

    def test_every_function_takes_null(self):
        header = re.sub(r"/\*.*?\*/", "", (ROOT / "include/snc.h").read_text(), flags=re.S)
        calls = []
        for result, name, arguments in re.findall(r"(snc_result|void) (snc_\w+)\(([^)]*)\);", header):
            call = f"{name}({', '.join('0' for _ in arguments.split(','))})"
            calls.append(f"{call};" if result == "void" else f'if ({call} != SNC_ERROR_NULL) puts("{name}");')
        self.assertGreater(len(calls), 70)
        source = self.write("null.c", "#include <snc.h>\n#include <stdio.h>\nint main(void) {" + "\n".join(calls) + "}")
        self.call("cc", INCLUDE, source, BUILD / "libsnc.so", f"-Wl,-rpath,{BUILD}", "-o", "null")
        self.assertEqual(self.call("./null"), "")

    def test_the_snippets_in_the_docs_compile(self):
        compilers = {"c": ["cc", "-std=c99"], "cpp": ["c++", "-std=c++17", "-fno-exceptions"]}
        compiled = set()
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
            for language, code in re.findall(r"```(c|cpp|toml|java)\n(.*?)```", page.read_text(), flags=re.S):
                source = self.write(f"Snippet.{language}", code)
                if language == "toml":
                    self.snc("plan", source)
                elif language != "java":
                    self.call(*compilers[language], *STRICT, INCLUDE, "-c", source)
                elif shutil.which("javac"):
                    self.call("javac", "-cp", BUILD / "java/snc.jar", source)
                compiled.add(page.name)
        self.assertLessEqual({"README.md", "c-api.md", "integration.md", "network-file.md"}, compiled)
