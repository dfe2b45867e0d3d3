//! The tool's GraphML reader. What it writes must be TOML, whatever the labels hold.
#![cfg_attr(feature = "libfuzzer", no_main)]

macro_rules! invalid {
    ($($text:tt)+) => { snc::Error::new(snc::ErrorKind::Invalid, format!($($text)+)) };
}
macro_rules! note {
    ($($text:tt)+) => { _ = format!($($text)+) };
}

#[path = "../../src/cli/maps/graphml.rs"]
mod graphml;

snc_fuzz::target!(|bytes| {
    if let Ok(file) = graphml::decode(bytes).and_then(|text| graphml::to_network_file(&text, "0", &[]))
        && let Err(error) = snc::network::Network::parse("", file.as_bytes(), false)
    {
        assert_ne!(error.kind(), snc::ErrorKind::Malformed, "{file}");
    }
});
