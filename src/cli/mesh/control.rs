//! The socket in a store through which `snc push` and `snc status` reach its daemon.
//!
//! A request is one line of JSON with a `version`. A push goes on with pieces, each after its length in four
//! little-endian bytes, up to an empty one. Each answer is one line of JSON, which may be an `error`.

use super::disk::private_folder;
use crate::files::failed;
use serde_json::{Value, json};
use snc::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

const VERSION: u64 = 1;
const SOCKET: &str = "control";
const LONGEST_LINE: u64 = 64 << 20;
const LONGEST_PIECE: usize = 1 << 20;
/// A daemon that has only just been started gets this many tries, at this gap.
const TRIES: usize = 20;
const TRY_GAP: Duration = Duration::from_millis(50);
/// Bytes in the path of a socket, with some to spare.
const LONGEST_PATH: usize = 100;

/// Calls `open` with a path to the socket that is short enough, however deep the store lies.
fn reach<T>(store: &Path, open: impl FnOnce(PathBuf) -> io::Result<T>) -> io::Result<T> {
    let (folder, path) = (File::open(private_folder(store))?, private_folder(store).join(SOCKET));
    open(if path.as_os_str().len() <= LONGEST_PATH {
        path
    } else {
        format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into()
    })
}

pub fn close(store: &Path) {
    _ = std::fs::remove_file(private_folder(store).join(SOCKET));
}

/// The caller holds the store's lock.
pub fn listen(store: &Path) -> Result<UnixListener> {
    close(store);
    reach(store, UnixListener::bind).map_err(failed(&private_folder(store).join(SOCKET)))
}

pub struct Connection(BufReader<UnixStream>);

fn lost(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, format!("the daemon has stopped: {cause}"))
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Connects to the store's daemon, and makes a request.
    pub fn ask(store: &Path, mut request: Value) -> Result<Self> {
        for _ in 0..TRIES {
            match reach(store, UnixStream::connect) {
                Ok(stream) => {
                    let mut connection = Self::new(stream);
                    request["version"] = json!(VERSION);
                    return connection.send(&request).map(|()| connection);
                }
                Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {
                    return Err(invalid!(
                        "{}: permission denied; only the store's owner can reach its daemon",
                        store.display()
                    ));
                }
                Err(_) => std::thread::sleep(TRY_GAP),
            }
        }
        Err(invalid!("{}: no daemon is running on this store; start one with `snc daemon`", store.display()))
    }

    pub fn send(&mut self, line: &Value) -> Result<()> {
        self.0.get_ref().write_all(format!("{line}\n").as_bytes()).map_err(lost)
    }

    pub fn receive(&mut self) -> Result<Value> {
        let mut line = String::new();
        self.0.by_ref().take(LONGEST_LINE).read_line(&mut line).map_err(lost)?;
        let value: Value = serde_json::from_str(&line).map_err(|_| lost(io::ErrorKind::UnexpectedEof.into()))?;
        match (value["error"].as_str(), value["version"].as_u64()) {
            (Some(cause), _) => Err(invalid!("{cause}")),
            (_, Some(version)) if version != VERSION => {
                Err(invalid!("the daemon is of an earlier release; restart it"))
            }
            _ => Ok(value),
        }
    }

    /// An empty one is the last.
    pub fn send_piece(&mut self, piece: &[u8]) -> Result<()> {
        let sent = self.0.get_ref().write_all(&[&(piece.len() as u32).to_le_bytes(), piece].concat());
        // A daemon that refuses a push says why before it hangs up.
        sent.map_err(|cause| self.receive().err().unwrap_or_else(|| lost(cause)))
    }

    pub fn receive_piece(&mut self) -> Result<Vec<u8>> {
        let mut len = [0; 4];
        self.0.read_exact(&mut len).map_err(lost)?;
        let len = Some(u32::from_le_bytes(len) as usize).filter(|len| *len <= LONGEST_PIECE);
        let mut piece = vec![0; len.ok_or_else(|| invalid!("a piece is too long"))?];
        self.0.read_exact(&mut piece).map_err(lost).map(|()| piece)
    }
}
