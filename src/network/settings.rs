//! The settings that network files and mesh files share.

use super::table::{Table, Value};
use super::{Coefficients, Params, Protocol, Tokens};
use crate::codec::{LATEST_VERSION, VERSION};
use crate::crypto::Suite;
use crate::{Result, limits};

/// `None` stands for `auto`.
pub(crate) const PROTOCOLS: &[(&str, Option<Protocol>)] =
    &[("pip", Some(Protocol::Pip)), ("log-pip", Some(Protocol::LogPip)), ("auto", None)];

/// What the top of the file says for nodes that say nothing.
#[derive(Clone, Copy)]
pub(crate) struct Defaults {
    pub protocol: Option<Protocol>,
    /// Whether a node with no policy may list no parent as absent.
    pub requires_all: bool,
}

/// Reads a key that version 1 lacks.
pub(crate) fn since_version_2<'a, T>(
    version: u8,
    value: Option<Value<'a>>,
    read: impl FnOnce(Value<'a>) -> Result<T>,
) -> Result<Option<T>> {
    match value {
        Some(value) if version == VERSION => {
            Err(value
                .error(format_args!("{} needs the line version = 2 at the top of the file", value.key.escape_debug())))
        }
        value => value.map(read).transpose(),
    }
}

pub(crate) fn read_require_all(value: Value) -> Result<()> {
    value.keyword(&[("all", ())])
}

pub(crate) fn read_address(value: Value) -> Result<String> {
    if value.string()?.trim().is_empty() {
        return Err(value.error("the address is empty; give host:port, or leave the line out"));
    }
    value.name()
}

/// `None` stands for `auto`.
pub(crate) const TOKENS: &[(&str, Option<Tokens>)] =
    &[("points", Some(Tokens::Points)), ("vectors", Some(Tokens::Vectors)), ("auto", None)];
pub(crate) fn read_params(table: &mut Table, too_weak_to_deploy: bool) -> Result<Params> {
    let version = table.read("version", |value| value.whole(VERSION.into(), LATEST_VERSION.into()))?;
    let opted_in = table.read("too_weak_to_deploy", Value::flag)?.unwrap_or(false) || too_weak_to_deploy;
    let suite = table.read("suite", |value| value.keyword(Suite::NAMES))?.unwrap_or(Suite::Dsa);
    let mut params = Params::new(version.map_or(VERSION, |version| version as u8), suite.permitted(opted_in)?);
    // Out of range, so that it shows whether the file gave them.
    params.generation_size = 0;
    let usual_wait = core::mem::replace(&mut params.wait_ms, u32::MAX);
    params.epoch = table.read("epoch", |value| value.whole(1, (1 << 53) - 1))?.unwrap_or(params.epoch);
    params.dynamic = table.read("dynamic", Value::flag)?.unwrap_or(params.dynamic);
    let coefficients = table.read("coefficients", |value| value.keyword(Coefficients::NAMES))?;
    params.coefficients = coefficients.unwrap_or(params.coefficients);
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
        params.wait_ms = if params.version == VERSION { usual_wait } else { usual_wait.min(params.stall_ms / 4) };
    }
    Ok(params)
}
