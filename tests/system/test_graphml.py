"""GraphML in the forms that other programs give it."""

from base import Case
from cluster import SNC

DIAMOND = [("S", "A"), ("S", "B"), ("A", "D"), ("B", "D")]


def document(key, node, edges=DIAMOND, default="undirected", head="", more=""):
    """`node` is the inside of each node, with {} for its label. Ids are the labels with an n in front."""
    nodes = "".join(f'<node id="n{name}">{node.format(name)}</node>' for name in "SABD")
    edges = "".join(f'<edge source="n{a}" target="n{b}" {" ".join(rest)}/>' for a, b, *rest in edges)
    return f'{head}<graphml xmlns:y="urn:y">{key}<graph edgedefault="{default}">{nodes}{edges}{more}</graph></graphml>'


NAMED = '<key id="k" for="node" attr.name="name"/>', '<data key="k">{}</data>'


class GraphMl(Case):
    def sinks(self, contents, source="S"):
        return self.json("plan", self.write("net.graphml", contents), "--source", source)["sinks"]

    def test_labels_are_found_wherever_they_are_kept(self):
        for text in [
            document(*NAMED),
            document('<key id="k" for="all" attr.name="label"/>', NAMED[1]),
            document("", '<data key="g"><y:ShapeNode><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>'),
            document(*NAMED, head='<!DOCTYPE graphml SYSTEM "graphml.dtd">'),
            document(*NAMED, edges=DIAMOND + [(b, a) for a, b in DIAMOND], default="directed"),
        ]:
            self.assertEqual(self.sinks(text), {"D": {"min_cut": 2}}, text)

    def test_a_declared_encoding_is_used(self):
        for encoding, name in [("iso-8859-1", "Zürich"), ("windows-1251", "Омск"), ("Shift_JIS", "東京")]:
            text = document(*NAMED, head=f'<?xml version="1.0" encoding="{encoding}"?>').replace(">D<", f">{name}<")
            self.assertEqual(list(self.sinks(text.encode(encoding))), [name])

    def test_a_directed_edge_is_never_turned_round(self):
        self.assertEqual(
            self.sinks(document(*NAMED, edges=[*DIAMOND, ("D", "S", 'directed="1"')])), {"D": {"min_cut": 2}}
        )

    def test_what_cannot_be_read_is_named(self):
        hyperedge = '<hyperedge id="bus"><endpoint node="nS"/><endpoint node="nD"/></hyperedge>'
        for words, text in [
            ('<hyperedge> "bus"', document(*NAMED, more=hyperedge)),
            ('entity "big"', document(*NAMED, head='<!DOCTYPE graphml [<!ENTITY big "x">]>')),
        ]:
            self.refuses(words, "plan", self.write("net.graphml", text), "--source", "S")

    def test_a_word_that_is_one_nodes_id_and_anothers_label_gets_a_message(self):
        self.write("net.graphml", document(*NAMED).replace(">A<", ">nS<"))
        said = self.call("sh", "-c", '"$0" plan net.graphml --source nS 2>&1', SNC)
        self.assertIn('"nS" is the id of S and the label of nS', said)
