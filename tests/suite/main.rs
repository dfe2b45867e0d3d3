//! All Rust tests, in one binary so that the library is linked once.

mod absence;
mod accountability;
mod cheats;
mod cortex_m4;
mod delivery;
mod field;
#[path = "../common/flood.rs"]
mod flood;
mod floods;
mod groups;
mod header;
mod honest;
mod imports;
#[path = "../common/lab.rs"]
mod lab;
mod links;
mod mesh;
mod network_file;
mod paths;
mod promises;
mod receivers;
mod rules;
mod settings;
mod simulation;
mod support;
mod tampering;
mod trace_rules;
mod traces;
mod uneven;
mod vector_writer;
mod vectors;
