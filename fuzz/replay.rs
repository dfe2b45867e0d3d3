//! `replay TARGET FOLDER` runs a target on each file of a folder, with no fuzzer.
#![allow(clippy::duplicate_mod, clippy::module_inception)]

#[path = "targets/graphml.rs"]
mod graphml;
#[path = "targets/group.rs"]
mod group;
#[path = "targets/judge.rs"]
mod judge;
#[path = "targets/keys.rs"]
mod keys;
#[path = "targets/link.rs"]
mod link;
#[path = "targets/mesh_files.rs"]
mod mesh_files;
#[path = "targets/mesh_records.rs"]
mod mesh_records;
#[path = "targets/messages.rs"]
mod messages;
#[path = "targets/network_file.rs"]
mod network_file;
#[path = "targets/node.rs"]
mod node;
#[path = "targets/signed_files.rs"]
mod signed_files;

fn main() {
    let (target, folder) = (std::env::args().nth(1).expect("a target"), std::env::args().nth(2).expect("a folder"));
    let run = match &target[..] {
        "graphml" => graphml::run,
        "group" => group::run,
        "judge" => judge::run,
        "keys" => keys::run,
        "link" => link::run,
        "mesh_files" => mesh_files::run,
        "mesh_records" => mesh_records::run,
        "messages" => messages::run,
        "network_file" => network_file::run,
        "node" => node::run,
        "signed_files" => signed_files::run,
        _ => panic!("there is no target {target}"),
    };
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        println!("{}", path.display());
        run(&std::fs::read(path).unwrap());
    }
}
