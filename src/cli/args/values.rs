//! The values that flags take.

use clap::builder::{PossibleValuesParser, TypedValueParser};

pub fn look_up<T: Copy>(names: &[(&str, T)], word: &str) -> Result<T, String> {
    let found = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
    let choices = || names.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    found.map(|(_, value)| *value).ok_or_else(|| format!("{word:?} is not one of {}", choices()))
}

pub fn one_of<T: Copy + Send + Sync>(names: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|(name, _)| *name)).try_map(|word| look_up(names, &word))
}

pub fn node_and_address(text: &str) -> Result<(String, String), String> {
    let (node, address) = text.rsplit_once('=').ok_or("write it as NODE=ADDRESS, such as A=192.0.2.1:7001")?;
    crate::system::addresses::split(address.trim()).map_err(|cause| cause.to_string())?;
    Ok((snc::network::normalize_name(node), address.trim().to_owned()))
}

pub fn size(text: &str) -> Result<u64, &'static str> {
    parse_size::parse_size(text.trim()).map_err(|_| "write a number of bytes, such as 500M or 2GiB")
}
