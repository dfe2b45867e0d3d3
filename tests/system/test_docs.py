"""The manual's links and the files that it names."""

import re

from base import Case
from cluster import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/**/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


class Manual(Case):
    def test_every_link_leads_to_a_file_and_a_heading(self):
        broken = []
        for page in PAGES:
            for path, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
                target = page.parent / path if path else page
                if not target.exists() or (anchor and anchor not in anchors(target)):
                    broken.append(f"{page.name}: {path}#{anchor}")
        self.assertEqual(broken, [])

    def test_each_box_on_a_chunks_way_is_a_file_or_a_folder(self):
        drawing = (ROOT / "docs/architecture.md").read_text().split("```")[1]
        boxes = re.findall(r"\b[a-z]+/[\w/]*(?:\.rs)?", drawing.replace("store/ORIGIN/NAME", ""))
        self.assertGreater(len(boxes), 15)
        self.assertEqual([box for box in boxes if not (ROOT / "src" / box).exists()], [])
