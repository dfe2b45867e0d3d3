//! Mesh files, and errors that name their cause.

use super::*;
use snc::network::Description;

#[test]
fn a_rate_for_one_direction_overrides_one_for_both() {
    let file = mesh_file(
        "links = ['gate -- roof -- barn', 'roof -- gate']\n[rates]\ndefault = 10\n'gate -> roof' = 50\n'roof -- gate' = '2M'",
    );
    let rate = |from, to| file.wiring().rate(file.find(from).unwrap().id, file.find(to).unwrap().id);
    assert_eq!([rate("gate", "roof"), rate("roof", "gate"), rate("barn", "roof")], [50_000, 2000, 10_000].map(Some));
}

#[test]
fn a_file_is_a_mesh_only_if_some_link_has_dashes_and_no_arrow() {
    for (links, is_mesh) in
        [("'a -- b'", true), ("'a — b'", true), ("'a--b -> c'", false), ("'a -> b', 'b -- c'", true)]
    {
        let parsed = Description::parse("", format!("links = [{links}]").as_bytes(), false);
        let is_read_as_mesh =
            parsed.map_or_else(|cause| cause.to_string().contains("mix"), |it| matches!(it, Description::Mesh(_)));
        assert_eq!(is_read_as_mesh, is_mesh, "{links}");
    }
}

#[test]
fn a_mesh_that_cannot_work_is_refused_with_the_cause() {
    for (text, cause) in [
        ("links = ['a -- b', 'b -> c']", "mix -- with ->"),
        ("links = ['a -- b', 'c -- d']", "two parts"),
        ("links = ['a -- A']", "letter case"),
        ("links = ['a -- a']", "itself"),
        ("links = ['a -- ../b']", "escape"),
        ("links = ['a -- .snc']", "dot"),
        ("links = ['a -- b']\nsenders = ['x']", "no router"),
        ("links = ['a -- b']\nsuite = 'bfkw'", "does not trust its sources"),
        ("links = ['a -- b']\nsinks = ['b']", "unknown key"),
        ("links = ['a -- b -- c']\nrates = { 'a -- b' = 1 }", "has no rate"),
        ("links = ['a -- b -- c']\nrates = { 'a -- c' = 1 }", "not among the links"),
    ] {
        let refusal = MeshFile::parse("mesh.toml", format!("version = 2\n{text}").as_bytes()).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}
