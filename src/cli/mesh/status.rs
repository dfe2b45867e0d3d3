//! `snc status`.

use super::control::Connection;
use crate::terminal::{bar, print_json, table};
use serde_json::{Value, json};
use snc::Result;
use std::path::Path;

/// Routers that are named in one line.
const NAMED: usize = 8;

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(0.0)
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn some_of(names: &[&str]) -> String {
    let more = if names.len() > NAMED { format!(" and {} more", names.len() - NAMED) } else { String::new() };
    format!("{}{more}", names[..names.len().min(NAMED)].join(", "))
}

fn show_item(item: &Value) -> Result<()> {
    let (bytes, state) = (number(&item["bytes"]), text(&item["state"]));
    let progress = if state == "arriving" {
        format!(" {}", bar(number(&item["bytes_held"]) / bytes.max(1.0)))
    } else {
        String::new()
    };
    say!(
        "{}/{}: number {}, {bytes} bytes, {state}{progress}",
        text(&item["origin"]),
        text(&item["name"]),
        item["number"]
    )?;
    for (state, words) in [
        ("stored", "held by"),
        ("waiting", "on its way to"),
        ("unreachable", "out of reach:"),
        ("refused", "refused by"),
    ] {
        let names = Vec::from_iter(
            entries(&item["receivers"]).filter(|(_, it)| it["state"] == state).map(|(name, _)| &name[..]),
        );
        if !names.is_empty() {
            say!("  {words} {}", some_of(&names))?;
        }
    }
    Ok(())
}

pub fn status(store: &Path, json: bool) -> Result<()> {
    let status = Connection::ask(store, json!({"request": "status"}))?.receive()?;
    if json {
        return print_json(&status);
    }
    say!("{}, in epoch {}", text(&status["router"]), status["epoch"])?;
    let link = |(name, link): (&String, &Value)| {
        let megabytes = |field: &str| format!("{:.1}", number(&link[field]) / 1e6);
        let loss = format!("{:.1}%", 100.0 * number(&link["loss"]));
        vec![
            name.clone(),
            format!("{}{}", text(&link["state"]), if link["in_group"] == true { ", in the group" } else { "" }),
            link["round_trip_ms"].to_string(),
            loss,
            megabytes("bytes_sent"),
            megabytes("bytes_received"),
        ]
    };
    table(
        &["neighbour", "link", "round trip, ms", "loss", "MB sent", "MB received"],
        entries(&status["neighbours"]).map(link),
    )?;
    for flow in list(&status["flows"]) {
        let receivers = some_of(&Vec::from_iter(list(&flow["receivers"]).map(text)));
        say!("a flow from {} to {receivers}, at depth {}", text(&flow["source"]), flow["depth"])?;
    }
    list(&status["items"]).try_for_each(show_item)?;
    for conviction in list(&status["convictions"]) {
        say!(
            "{} is convicted: {}; {}",
            text(&conviction["node"]),
            text(&conviction["reason"]),
            text(&conviction["evidence"])
        )?;
    }
    for finding in list(&status["findings"]) {
        let verdict =
            if list(&status["blamed"]).any(|blamed| blamed == finding) { "link to blame" } else { "link left out" };
        say!("{verdict}: {} -> {} ({})", text(&finding["from"]), text(&finding["to"]), text(&finding["kind"]))?;
    }
    Ok(())
}
