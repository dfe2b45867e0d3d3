//! The `snc` tool. Each of its folders imports only those before it: `system`, `args`, `report`, `maps`, `commands`.

#[macro_use]
mod system;

mod args;
mod commands;
#[cfg(feature = "cli")]
mod maps;
mod report;

use clap::Parser;
use std::process::ExitCode;

fn main() -> ExitCode {
    match commands::dispatch(args::Cli::parse()) {
        Ok(yes) => ExitCode::from(u8::from(!yes)),
        Err(error) => {
            note!("{error}");
            ExitCode::from(2)
        }
    }
}
