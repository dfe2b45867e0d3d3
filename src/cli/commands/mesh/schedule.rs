//! `snc run --links`: a file of what happens to the links, with lines such as `2.5 gate -- roof down`.

use crate::system::files;
use snc::mesh::MeshFile;
use snc::network::Rates;
use snc::sim::{LinkChange, Wire};
use snc::{Result, limits};
use std::path::Path;

/// A day.
const LATEST_SECONDS: f64 = 86_400.0;

pub struct Change {
    /// From the start of the push.
    pub at_ms: u64,
    pub ends: [String; 2],
    pub change: LinkChange,
}

fn read_line(line: &str, file: &MeshFile, mut wire: Wire) -> Result<Change> {
    let unreadable =
        || invalid!("write it as SECONDS A -- B and then up, down or a rate, such as 2.5 gate -- roof 10M");
    let (time, rest) = line.split_once(char::is_whitespace).ok_or_else(unreadable)?;
    let (link, what) = rest.rsplit_once(char::is_whitespace).ok_or_else(unreadable)?;
    let (one, other) = link.split_once("--").ok_or_else(unreadable)?;
    let seconds =
        time.trim_end_matches('s').replace(',', ".").parse().ok().filter(|it| (0.0..=LATEST_SECONDS).contains(it));
    let (one, other) = (file.find(one)?, file.find(other)?);
    if one.id == other.id || !(file.discovers() || file.wiring().has(one.id, other.id)) {
        return Err(invalid!(
            "the mesh cannot have the link \"{} -- {}\"; list it, or add discover = true",
            one.name,
            other.name
        ));
    }
    let change = match &what.to_lowercase()[..] {
        "up" => LinkChange::Up(None),
        "down" => LinkChange::Down,
        _ => {
            wire.rate = Some(f64::from(Rates::parse(&what.replace(',', ".")).map_err(|_| unreadable())?) / 1000.0);
            LinkChange::Up(Some(wire))
        }
    };
    Ok(Change {
        at_ms: (seconds.ok_or_else(unreadable)? * 1000.0) as u64,
        ends: [one.name.clone(), other.name.clone()],
        change,
    })
}

/// A link that gets a rate is otherwise like `wire`.
pub fn read(path: &Path, file: &MeshFile, wire: Wire) -> Result<Vec<Change>> {
    let (text, mut changes) = (files::load(path, limits::NETWORK_FILE, snc::text::decode)?, Vec::new());
    for (index, line) in text.lines().enumerate() {
        let line = line.split('#').next().unwrap_or_default().trim();
        if !line.is_empty() {
            changes.push(
                read_line(line, file, wire)
                    .map_err(|cause| cause.at(format_args!("{}:{}", path.display(), index + 1)))?,
            );
        }
    }
    Ok(changes)
}
