//! `--on-arrival`: runs a program for each item that is stored, one at a time, and never through a shell.

use snc::{Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{SyncSender, sync_channel};

/// Arrivals that may wait for the program.
const WAITING: usize = 4096;

pub struct Hook(SyncSender<(String, String)>);

impl Hook {
    pub fn start(program: PathBuf, store: &Path) -> Result<Self> {
        let cannot = |cause: std::io::Error| Error::new(ErrorKind::System, format!("--on-arrival: {cause}"));
        let ((sender, arrivals), store) =
            (sync_channel::<(String, String)>(WAITING), std::path::absolute(store).map_err(cannot)?);
        let run = move || {
            for (origin, name) in arrivals {
                let mut command = Command::new(&program);
                command.args([&origin, &name]).env("SNC_PATH", store.join(&origin).join(&name)).stdin(Stdio::null());
                match command.status() {
                    Ok(status) if status.success() => {}
                    Ok(status) => note!("{} failed on {origin}/{name}: {status}", program.display()),
                    Err(cause) => note!("cannot run {}: {cause}", program.display()),
                }
            }
        };
        std::thread::Builder::new().spawn(run).map_err(cannot)?;
        Ok(Self(sender))
    }

    pub fn announce(&self, origin: &str, name: &str) {
        if self.0.try_send((origin.into(), name.into())).is_err() {
            note!("--on-arrival is too far behind, and is not run for {origin}/{name}");
        }
    }
}
