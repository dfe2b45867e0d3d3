//! The settings that network files and mesh files share.

use super::table::{Table, Value};
use crate::codec::VERSION_2;
use crate::crypto::Suite;
use crate::manifest::{Coefficients, NodeId, Params, Profile, Protocol, Tokens, group};
use crate::{Result, limits};
use core::net::SocketAddr;
use std::collections::BTreeMap;

/// The latest version of network files and mesh files.
const FILE_VERSION: u64 = 2;
/// With more inputs than this, `protocol = "auto"` means Log-PIP.
const FEW_INPUTS: usize = 3;
/// Data bytes in a frame, unless the file says otherwise.
pub(super) const USUAL_BLOCK: u32 = 32 << 10;

/// `None` stands for `auto`.
pub(super) const PROTOCOLS: &[(&str, Option<Protocol>)] =
    &[("pip", Some(Protocol::Pip)), ("log-pip", Some(Protocol::LogPip)), ("auto", None)];

/// What the top of the file says for nodes that say nothing.
#[derive(Clone, Copy)]
pub(super) struct Defaults {
    pub protocol: Option<Protocol>,
    /// Whether a node with no policy may list no parent as absent.
    pub requires_all: bool,
}

pub(super) fn read_require_all(value: Value) -> Result<()> {
    value.keyword(&[("all", ())])
}

fn read_address(value: Value) -> Result<String> {
    if value.string()?.trim().is_empty() {
        return Err(value.error("the address is empty; give host:port, or leave the line out"));
    }
    value.name()
}

/// `None` stands for `auto`.
pub(super) const TOKENS: &[(&str, Option<Tokens>)] =
    &[("points", Some(Tokens::Points)), ("vectors", Some(Tokens::Vectors)), ("auto", None)];
/// `usual_suite` is for a file that names none.
pub(super) fn read_params(table: &mut Table, usual_suite: Suite, too_weak_to_deploy: bool) -> Result<Params> {
    // A file of either version, or of none, runs today's protocol.
    table.read("version", |value| value.whole(1, FILE_VERSION))?;
    let opted_in = table.read("too_weak_to_deploy", Value::flag)?.unwrap_or(false) || too_weak_to_deploy;
    let suite = table.read("suite", |value| value.keyword(Suite::NAMES))?.unwrap_or(usual_suite);
    let mut params = Params::new(VERSION_2, suite.permitted(opted_in)?);
    // Out of range, so that it shows whether the file gave them.
    params.generation_size = 0;
    params.block_size = 0;
    let usual_wait = core::mem::replace(&mut params.wait_ms, u32::MAX);
    params.epoch = table.read("epoch", |value| value.whole(1, (1 << 53) - 1))?.unwrap_or(params.epoch);
    params.dynamic = table.read("dynamic", Value::flag)?.unwrap_or(params.dynamic);
    let coefficients = table.read("coefficients", |value| value.keyword(Coefficients::NAMES))?;
    params.coefficients = coefficients.unwrap_or(params.coefficients).permitted(opted_in)?;
    if let Some(value) = table.take("challenges") {
        let ppm = (value.number()? * 1e6).round();
        if !(1.0..=limits::INPUTS as f64 * 1e6).contains(&ppm) {
            return Err(value.error(format_args!("challenges must be from 0.000001 to {}", limits::INPUTS)));
        }
        params.challenges_ppm = ppm as u32;
    }
    for (name, setting, min, max) in params.settings() {
        *setting =
            table.read(name, |value| value.whole(min.into(), max as u64))?.map_or(*setting, |whole| whole as u32);
    }
    if params.wait_ms == u32::MAX {
        params.wait_ms = usual_wait.min(params.stall_ms / 4);
    }
    Ok(params)
}

/// Reads what a node's table has in both kinds of file. `protocol` is what the top of the file says, and `inputs` is
/// how many the node may code over.
pub(super) fn read_node(
    table: &mut Table,
    node: &mut Profile,
    protocol: Option<Protocol>,
    inputs: usize,
) -> Result<()> {
    node.address = table.read("address", read_address)?.unwrap_or_default();
    let chosen = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(protocol);
    node.protocol = chosen.unwrap_or(if inputs > FEW_INPUTS { Protocol::LogPip } else { Protocol::Pip });
    Ok(())
}

/// Reads the key `group`. `nodes` have their addresses.
pub(super) fn read_group(value: Value, nodes: &[Profile]) -> Result<SocketAddr> {
    let text = value.string()?.trim();
    let refuse = |why: &str| value.error(format_args!("{text:?} cannot be a group: {why}"));
    let group = group::parse(text).map_err(refuse)?;
    for node in nodes {
        let Some((host, port)) = node.address.rsplit_once(':') else { continue };
        if host.parse() == Ok(group.ip()) {
            return Err(refuse(&format!("it is the address of {:?}; take one such as 239.77.0.1", node.name)));
        } else if port.parse() == Ok(group.port()) {
            return Err(refuse(&format!("it needs a port of its own, and {:?} listens on that one", node.name)));
        }
    }
    Ok(group)
}

/// The table of each node under `[nodes]`. `settings` are the keys that belong at the top of the file.
pub(super) fn read_node_tables<'a>(
    tables: Option<Value<'a>>,
    settings: &[&str],
    find: impl Fn(&str) -> Result<NodeId>,
) -> Result<BTreeMap<NodeId, Table<'a>>> {
    let mut given = BTreeMap::new();
    for entry in tables.map(Value::table).transpose()?.unwrap_or_default().entries {
        if entry.table().is_err() {
            Table { entries: vec![entry], asked: Vec::new() }.refuse_strays(settings, "nodes")?;
        }
        let id = find(entry.key).map_err(|cause| entry.error(cause))?;
        if given.insert(id, entry.table()?).is_some() {
            return Err(entry.error(format_args!("{:?} has two tables", entry.key)));
        }
    }
    Ok(given)
}
