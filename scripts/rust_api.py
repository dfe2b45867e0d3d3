"""A crate's public Rust API as claims, from rustdoc's JSON. A release must make every claim of an earlier one."""

import json
import shutil
from pathlib import Path
from typing import Any

from cluster import ROOT, run
from released import FEATURES, QUICK_ENVIRONMENT

AUTO_TRAITS = {"Send", "Sync", "Unpin", "UnwindSafe", "RefUnwindSafe"}


def shape(value: Any) -> Any:
    """A type or signature without what may differ between builds: ids, module paths and the names of arguments."""
    if isinstance(value, list):
        return [shape(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "is_c_variadic" in value:
        value = value | {"inputs": [kind for _, kind in value["inputs"]]}
    kept = {key: shape(item) for key, item in value.items() if key not in ["id", "has_body", "value", "const"]}
    return kept | {"path": kept["path"].rpartition("::")[2]} if isinstance(kept.get("path"), str) else kept


class Api:
    def __init__(self, crate: Path) -> None:
        # Each release writes the same file. With pages of `cargo doc` beside it, cargo would take it for fresh.
        shutil.rmtree(ROOT / "target/doc", ignore_errors=True)
        # The linter has checked the same dependencies in this folder.
        command = ["cargo", "rustdoc", "--lib", "--locked", f"--target-dir={ROOT}/target", *FEATURES]
        run(*command, cwd=crate, env=QUICK_ENVIRONMENT | {"RUSTDOC": str(ROOT / "scripts/rustdoc-json")})
        document = json.loads((ROOT / "target/doc/snc.json").read_text())
        self.index: dict[str, Any] = document["index"]
        self.claims: set[str] = set()
        self.visit("snc", self.index[str(document["root"])])

    def items(self, ids: list[int | None]) -> list[Any]:
        return [self.index[str(one)] for one in ids if str(one) in self.index]

    def claim(self, path: str, what: Any) -> None:
        self.claims.add(f"{path}: {json.dumps(shape(what), sort_keys=True)}")

    def visit_members(self, path: str, item: Any, ids: list[int | None], is_partial: bool) -> None:
        """Fields or variants. Where a user can list them all, one more is a break too."""
        members = self.items(ids)
        for member in members:
            self.visit(f"{path}::{member['name']}", member)
        if not is_partial and None not in ids and "non_exhaustive" not in json.dumps(item["attrs"]):
            self.claim(path, ["has exactly", sorted(member["name"] for member in members)])

    def visit_fields(self, path: str, item: Any, kind: Any) -> None:
        if isinstance(kind, dict) and "tuple" in kind:
            self.visit_members(path, item, kind["tuple"], is_partial=False)
        elif isinstance(kind, dict):
            named = kind.get("plain") or kind["struct"]
            self.visit_members(path, item, named["fields"], named["has_stripped_fields"])

    def visit_impls(self, path: str, ids: list[int | None]) -> None:
        for block in (item["inner"]["impl"] for item in self.items(ids)):
            if block["trait"] is None:
                for member in self.items(block["items"]):
                    self.visit(f"{path}::{member['name']}", member)
            elif block["blanket_impl"] or block["is_negative"]:
                continue
            elif not block["is_synthetic"] or shape(block["trait"])["path"] in AUTO_TRAITS:
                self.claim(path, ["implements", block["trait"], block["for"]])

    def visit(self, path: str, item: Any) -> None:
        ((kind, inner),) = item["inner"].items()
        self.claim(path, kind)
        if kind == "module":
            for member in self.items(inner["items"]):
                use = member["inner"].get("use")
                for named in self.items([use["id"]]) if use else [member]:
                    self.visit(path if use and use["is_glob"] else f"{path}::{(use or named)['name']}", named)
        elif kind == "struct":
            self.visit_fields(path, item, inner["kind"])
        elif kind == "enum":
            self.visit_members(path, item, inner["variants"], inner["has_stripped_variants"])
        elif kind == "variant":
            self.visit_fields(path, item, inner["kind"])
            self.claim(path, ["is", (inner["discriminant"] or {}).get("value")])
        elif kind == "trait":
            members = self.items(inner["items"])
            for member in members:
                self.visit(f"{path}::{member['name']}", member)
            required = [member["name"] for member in members if not member["inner"].get("function", {}).get("has_body")]
            self.claim(path, ["requires", sorted(required), inner["bounds"]])
        else:
            self.claim(path, inner)
        if kind in ["struct", "enum"]:
            self.visit_impls(path, inner["impls"])
