//! Lists with one edge to a line: typed by hand, saved from a table, or printed by a routing daemon.

use super::map::{Edge, Map, Place, Works};
use snc::Result;
use snc::network::{Rates, normalize_name};
use std::collections::BTreeSet;

/// A line less its comment, and less the attributes that NetworkX writes after an edge.
pub fn content(line: &str) -> &str {
    if line.trim_start().starts_with("//") { "" } else { line.split(['#', '{']).next().unwrap_or_default().trim() }
}

/// The columns of an edge's two ends, if these words are a header.
fn header(words: &[&str]) -> Option<[usize; 2]> {
    let column = |names: [&str; 4]| words.iter().position(|word| names.contains(&&word.to_lowercase()[..]));
    Some([column(["source", "from", "last hop ip", "local ip"])?, column(["target", "to", "dest. ip", "remote ip"])?])
}

/// A number with a unit of rate, and with a decimal point or comma.
fn rate(figure: &str) -> Option<u32> {
    Rates::parse(&figure.replace(',', ".")).ok().filter(|_| figure.ends_with(char::is_alphabetic))
}

/// The first of an edge's further words that is a rate, alone or with the next.
fn rate_among(words: &[&str]) -> Option<u32> {
    (0..words.len())
        .flat_map(|at| [1, 2].map(|len| words[at..words.len().min(at + len)].join(" ")))
        .find_map(|it| rate(&it))
}

/// A line less the rate at its end, and that rate. A comma can part it from a name, but not from another number.
fn cut_rate(line: &str) -> Option<(&str, u32)> {
    let mut cuts = line.rmatch_indices([' ', '\t', ';']).map(|(at, _)| line.split_at(at));
    cuts.find_map(|(names, figure)| {
        Some((names.trim_end_matches([' ', '\t', ',', ';', ':']), rate(figure[1..].trim().trim_matches('"'))?))
    })
}

/// What parts the line's words, and the words.
fn split(line: &str) -> (&'static str, Vec<&str>) {
    let joint = ["->", "--", ";", "\t", ","].into_iter().find(|joint| line.contains(joint)).unwrap_or(" ");
    let mut is_quoted = false;
    let words: Vec<&str> = match joint {
        "->" | "--" => line.split(joint).collect(),
        _ => line
            .split(|c| {
                is_quoted ^= c == '"';
                !is_quoted && joint.starts_with(c)
            })
            .collect(),
    };
    let words = words.into_iter().map(|word| word.trim().trim_matches('"').trim());
    // An empty cell of a table keeps its place.
    (joint, words.filter(|word| !word.is_empty() || [",", ";"].contains(&joint)).collect())
}

/// Each line has two names and perhaps a number. That is a rate if it has a unit, and else a quality or a weight.
pub fn read(text: &str) -> Result<Map> {
    let (mut map, mut columns) = (Map::default(), [0, 1]);
    for (index, line) in text.lines().enumerate() {
        let line = content(line).replace("<->", "--");
        // In "a 5G" the second word is a name.
        let (names, kbit) =
            cut_rate(&line).filter(|(names, _)| split(names).1.len() > columns[0].max(columns[1])).unzip();
        let (joint, words) = split(names.unwrap_or(&line));
        if words.iter().all(|word| word.is_empty()) || line.starts_with("Table: ") {
            continue;
        } else if let Some(found) = header(&words) {
            columns = found;
            continue;
        }
        let ends = columns.map(|at| normalize_name(words.get(at).unwrap_or(&"")));
        if ends.iter().any(String::is_empty) || (joint == "--" && words.len() > 2) {
            return Err(invalid!("line {} is not an edge; write two names, as in: gate roof", index + 1));
        }
        let rest = Vec::from_iter((0..words.len()).filter(|at| !columns.contains(at)).map(|at| words[at]));
        let is_zero =
            rest.first().is_some_and(|figure| figure.replace(',', ".").parse() == Ok(0.0)) && columns == [0, 1];
        let is_down =
            rest.iter().any(|word| ["inf", "infinite", "infinity", "down"].contains(&&word.to_lowercase()[..]));
        let works = if joint == "->" { Works::OneWay } else { Works::BothWays };
        map.edges.push(Edge {
            ends,
            works: if is_zero || is_down { Works::Not } else { works },
            kbit: kbit.or(rate_among(&rest)),
        });
    }
    let ids = BTreeSet::from_iter(map.edges.iter().flat_map(|edge| edge.ends.clone()));
    map.places = ids.into_iter().map(|id| Place { label: id.clone(), id, is_online: true }).collect();
    Ok(map)
}
