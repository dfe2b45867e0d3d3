//! Within each folder of `src`, the modules import each other one way only.

use crate::support::root;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;

/// Each file's module and its code, without comments.
fn read(folder: &Path, module: &Module, files: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let inner = [&module[..], std::slice::from_ref(&name)].concat();
        if path.is_dir() {
            read(&path, &inner, files);
        } else {
            let text = std::fs::read_to_string(&path).unwrap();
            let code =
                text.lines().take_while(|line| !line.starts_with("mod tests") && !line.starts_with("#![cfg(all(test"));
            let code = Vec::from_iter(code.filter(|line| !line.trim().starts_with("//"))).join(" ");
            files.insert(if ["mod", "lib", "main"].contains(&&name[..]) { module.clone() } else { inner }, code);
        }
    }
}

/// Every path that a tree such as `a::{b, c::d}` at the start of `text` spells. Returns the rest of the text.
fn expand<'t>(mut text: &'t str, prefix: Module, paths: &mut Vec<Module>) -> &'t str {
    if let Some(list) = text.strip_prefix('{') {
        text = list.trim_start();
        while !text.starts_with('}') {
            let rest = expand(text, prefix.clone(), paths);
            text = rest[rest.find([',', '}']).unwrap()..].trim_start_matches([',', ' ']);
        }
        return &text[1..];
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    let path = [prefix, vec![name.to_owned()]].concat();
    match rest.strip_prefix("::") {
        Some(rest) => expand(rest, path, paths),
        None => {
            paths.push(path);
            rest
        }
    }
}

fn paths_after(code: &str, word: &str, prefix: &[String]) -> Vec<Module> {
    let mut paths = Vec::new();
    for (at, _) in code.match_indices(word) {
        expand(&code[at + word.len()..], prefix.to_vec(), &mut paths);
    }
    paths
}

/// The modules that lie on a circle of siblings. `krate` is where `crate::` leads from a module.
fn circles(files: &BTreeMap<Module, String>, krate: impl Fn(&Module) -> Module) -> BTreeSet<String> {
    let mut edges = BTreeSet::new();
    for (module, code) in files.iter().filter(|(module, _)| !module.is_empty()) {
        let mut paths = paths_after(code, "crate::", &krate(module));
        paths.extend(paths_after(code, "super::", &module[..module.len() - 1]));
        for mut path in paths {
            let shared = module.iter().zip(&path).take_while(|(a, b)| a == b).count();
            if shared == module.len() || shared == path.len() {
                continue;
            }
            // A name that the folder passes on belongs to the module that it comes from.
            let passed_on =
                files.get(&path[..shared]).map_or(Vec::new(), |code| paths_after(code, " use ", &path[..shared]));
            path = passed_on.into_iter().find(|origin| origin.last() == Some(&path[shared])).unwrap_or(path);
            if files.contains_key(&path[..=shared]) && path[shared] != module[shared] {
                edges.insert((module[..=shared].join("::"), path[..=shared].join("::")));
            }
        }
    }
    loop {
        let before = edges.clone();
        edges.retain(|(from, to)| before.iter().any(|edge| edge.0 == *to) && before.iter().any(|edge| edge.1 == *from));
        if edges.len() == before.len() {
            return edges.into_iter().map(|(from, to)| format!("{from} -> {to}")).collect();
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut files = BTreeMap::new();
    read(&root().join("src"), &Vec::new(), &mut files);
    // The tool is a crate of its own.
    let krate = |module: &Module| Vec::from_iter(module.first().filter(|first| *first == "cli").cloned());
    assert_eq!(circles(&files, krate), BTreeSet::new());
    let bounds = Vec::from(["node", "base", "bounds"].map(String::from));
    files.get_mut(&bounds).unwrap().push_str(" use crate::node::{hop::link::Link};");
    assert!(circles(&files, krate).contains("node::base -> node::hop"));
}
