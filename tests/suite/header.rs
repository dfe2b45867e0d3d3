//! The committed header matches the source, and keeps everything that a release has exported.

use crate::support::root;
use std::collections::BTreeSet;
use std::fs;

fn generated() -> String {
    let config = cbindgen::Config::from_file(root().join("cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(root().join("src/ffi/mod.rs")).generate().unwrap();
    let mut header = Vec::new();
    bindings.write(&mut header);
    String::from_utf8(header).unwrap()
}

/// One line per function, constant, enum value and type, without comments or layout.
fn declarations(header: &str) -> BTreeSet<String> {
    let code: String = header.split("/*").map(|part| part.split_once("*/").map_or(part, |(_, code)| code)).collect();
    let (mut found, mut pending) = (BTreeSet::new(), String::new());
    for line in code.lines().map(str::trim) {
        if line.starts_with("SNC_") && line.contains(" = ")
            || line.starts_with("#define SNC_") && !line.contains("SNC_VERSION")
        {
            found.insert(line.to_owned());
        } else if !pending.is_empty() || line.contains("snc_") && !line.starts_with("enum") && !line.starts_with('#') {
            pending = format!("{pending} {line}");
            if line.ends_with(';') && pending.contains('{') == pending.contains('}') {
                found.insert(std::mem::take(&mut pending).split_whitespace().collect::<Vec<_>>().join(" "));
            }
        }
    }
    found
}

#[test]
fn the_committed_header_is_current() {
    let (path, header) = (root().join("include/snc.h"), generated());
    if std::env::var_os("SNC_WRITE_HEADER").is_some() {
        fs::write(&path, &header).unwrap();
        // The record only grows.
        let record = root().join("tests/abi/exported.txt");
        let known = fs::read_to_string(&record).unwrap_or_default();
        let all: BTreeSet<_> = known.lines().map(String::from).chain(declarations(&header)).collect();
        fs::write(record, all.into_iter().map(|line| line + "\n").collect::<String>()).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == header, "include/snc.h is stale; run `make header`");
}

#[test]
fn nothing_exported_is_removed_or_changed() {
    let (header, record) = (generated(), fs::read_to_string(root().join("tests/abi/exported.txt")).unwrap());
    let missing = |header: &str| {
        let present = declarations(header);
        record.lines().filter(|line| !present.contains(*line)).collect::<Vec<_>>()
    };
    assert_eq!(missing(&header), [""; 0]);
    for (from, to) in [
        ("snc_combine(", "snc_mix("),
        ("uint64_t now_ms", "uint32_t now_ms"),
        ("SNC_GUILTY = 2", "SNC_GUILTY = 4"),
        ("[128]", "[64]"),
    ] {
        assert!(!missing(&header.replace(from, to)).is_empty(), "the record does not notice a change to {from}");
    }
}

#[test]
fn the_c_version_is_the_crates() {
    let version = snc::ffi::snc_version();
    assert_eq!(format!("{}.{}.{}", version >> 16, version >> 8 & 255, version & 255), env!("CARGO_PKG_VERSION"));
}

#[test]
fn c_constants_have_the_values_of_their_rust_twins() {
    let header = generated();
    for (name, counter) in snc::node::Counter::NAMES {
        assert!(header.contains(&format!("SNC_COUNTER_{} = {},", name.to_uppercase(), *counter as u32)), "{name}");
    }
    for (name, suite) in snc::crypto::Suite::NAMES {
        assert!(header.contains(&format!("SNC_SUITE_{} = {},", name.to_uppercase(), *suite as u32)), "{name}");
    }
}
