//! Rates as people write them.

use crate::Result;
use crate::manifest::Rates;

impl Rates {
    /// Reads a rate as people write it, such as `10`, `10M`, `10 Mbit/s` or `250k`. A bare number is in Mbit/s.
    /// Returns kbit/s.
    pub fn parse(text: &str) -> Result<u32> {
        let text = text.trim();
        let (number, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit() || c == '.').map_or(0, |at| at + 1));
        let advice = "write bits a second, such as 10, \"10M\", \"10 Mbit/s\" or \"250k\"";
        let is_bytes = unit.ends_with('B') || unit.ends_with("B/s") || unit.ends_with("Bps");
        let unit = unit.trim().to_lowercase();
        let prefix = ["bit/s", "bits/s", "bps", "b/s", "bit", "bits"].iter().find_map(|bits| unit.strip_suffix(bits));
        let kbit = match (prefix.unwrap_or(&unit), prefix) {
            _ if is_bytes => return Err(error!(Invalid, "{text:?} is in bytes; {advice}")),
            ("", Some(_)) => Some(1e-3),
            ("k", _) => Some(1.0),
            ("" | "m", _) => Some(1e3),
            ("g", _) => Some(1e6),
            _ => None,
        };
        match (number.parse::<f64>(), kbit) {
            (Ok(number), Some(kbit)) => Self::checked(number * kbit),
            _ => Err(error!(Invalid, "{text:?} is not a rate; {advice}")),
        }
    }

    pub(crate) fn checked(kbit: f64) -> Result<u32> {
        let is_in_range = (1.0..=f64::from(Self::MOST)).contains(&kbit.round());
        ensure!(is_in_range, Invalid, "a rate is in Mbit/s, from 0.001 to {}", Self::MOST / 1000);
        Ok(kbit.round() as u32)
    }
}
