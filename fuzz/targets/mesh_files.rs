//! Mesh files, maps and packed folders. A map gives a mesh file that opens, and no entry leaves its folder.
#![cfg_attr(feature = "libfuzzer", no_main)]

use maps::import;
use snc::mesh::folder::{Part, Unpacker};
use snc::mesh::{MeshFile, forecast};
use std::path::{Component, Path};

macro_rules! invalid {
    ($($text:tt)+) => { snc::Error::new(snc::ErrorKind::Invalid, format!($($text)+)) };
}
macro_rules! note {
    ($($text:tt)+) => { _ = format!($($text)+) };
}

#[allow(dead_code)]
#[path = "../../src/cli/maps/mod.rs"]
mod maps;

snc_fuzz::target!(|bytes| {
    match MeshFile::parse("mesh.toml", bytes) {
        Ok(file) if file.discovers() => {}
        Ok(file) => assert!(!forecast(file.wiring(), file.routers()[0].id, &[file.routers()[1].id]).is_empty()),
        Err(error) => assert!(!error.to_string().contains(snc::text::is_unprintable), "{error:?}"),
    }
    if let Some(Ok(map)) = import::read(&String::from_utf8_lossy(bytes))
        && let Ok(imported) = map.to_mesh_file(None)
        && let Err(error) = MeshFile::parse("mesh.toml", imported.file.as_bytes())
    {
        assert_eq!(error.kind(), snc::ErrorKind::Limit, "{error}\n{}", imported.file);
    }
    let (mut unpacker, mut rest) = (Unpacker::default(), bytes);
    while let Ok(Some(part)) = unpacker.next_part(&mut rest) {
        if let Part::Entry(entry) = part {
            assert!(Path::new(&entry.path).components().all(|part| matches!(part, Component::Normal(_))));
        }
    }
});
