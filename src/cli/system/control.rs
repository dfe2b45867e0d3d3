//! The socket through which `snc push`, `remove` and `status` reach the daemon of a store.
//!
//! A request is one line of JSON with a `version`. A push goes on with pieces, each after its length in four
//! little-endian bytes, up to an empty one. Each answer is one line of JSON, which may be an `error`.

use super::disk::private_folder;
use super::files::failed;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use snc::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
#[cfg(target_os = "android")]
use std::os::android::net::SocketAddrExt;
use std::os::fd::AsRawFd;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

const VERSION: u64 = 2;
const SOCKET: &str = "control";
const LONGEST_LINE: u64 = 256 << 20;
/// The links wait while the router takes a piece.
pub const LONGEST_PIECE: usize = 64 << 10;
/// A daemon that has only just been started gets this many tries, at this gap.
const TRIES: usize = 20;
const TRY_GAP: Duration = Duration::from_millis(50);
/// Bytes in the path of a socket, with some to spare.
const LONGEST_PATH: usize = 100;

#[derive(Serialize, Deserialize)]
pub struct PushRequest {
    pub name: String,
    pub is_folder: bool,
    pub is_executable: bool,
    pub is_private: bool,
    pub once: bool,
    pub to: Vec<String>,
    /// As far as they are known beforehand.
    pub bytes: u64,
    pub entries: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    Status,
    Overview,
    Push(PushRequest),
    Remove(String),
    /// Of one origin, or of all.
    DropOrphans(Option<String>),
    /// By origin.
    HookDone(String),
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u64,
    request: T,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Answer<T> {
    Answer(T),
    Error(String),
}

/// Calls `open` with the address of the socket in the store, however deep that lies.
fn in_store<T>(store: &Path, open: impl FnOnce(&SocketAddr) -> io::Result<T>) -> io::Result<T> {
    let (folder, path) = (File::open(private_folder(store))?, private_folder(store).join(SOCKET));
    let is_short = path.as_os_str().len() <= LONGEST_PATH;
    open(&SocketAddr::from_pathname(if is_short {
        path
    } else {
        format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into()
    })?)
}

/// vfat and exFAT cannot hold a socket. This address is in no file system, so each end checks who the other is.
fn outside_store(store: &Path) -> io::Result<SocketAddr> {
    let about = std::fs::metadata(private_folder(store))?;
    SocketAddr::from_abstract_name(format!("snc-{}-{}", about.dev(), about.ino()))
}

/// Whether the other end is root, this user, or that one.
fn is_trusted(stream: &UnixStream, other: Option<u32>) -> bool {
    let is_known = |user: u32| user == 0 || user == rustix::process::geteuid().as_raw() || Some(user) == other;
    rustix::net::sockopt::socket_peercred(stream).is_ok_and(|peer| is_known(peer.uid.as_raw()))
}

fn connect(store: &Path) -> io::Result<UnixStream> {
    match in_store(store, UnixStream::connect_addr) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            let (stream, owner) =
                (UnixStream::connect_addr(&outside_store(store)?)?, private_folder(store).metadata()?.uid());
            if is_trusted(&stream, Some(owner)) { Ok(stream) } else { Err(io::ErrorKind::PermissionDenied.into()) }
        }
        stream => stream,
    }
}

pub fn close(store: &Path) {
    _ = std::fs::remove_file(private_folder(store).join(SOCKET));
}

/// The caller holds the store's lock.
pub fn listen(store: &Path) -> Result<UnixListener> {
    close(store);
    let listener = in_store(store, UnixListener::bind_addr).or_else(|_| {
        close(store);
        UnixListener::bind_addr(&outside_store(store)?)
    });
    listener.map_err(failed(&private_folder(store).join(SOCKET)))
}

pub struct Connection(BufReader<UnixStream>);

fn lost(cause: io::Error) -> Error {
    let is_late = matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut);
    Error::new(
        ErrorKind::System,
        if is_late { "the daemon does not answer".into() } else { format!("the daemon has stopped: {cause}") },
    )
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Connects to the store's daemon, and makes a request.
    pub fn ask(store: &Path, request: Request) -> Result<Self> {
        for _ in 0..TRIES {
            match connect(store) {
                Ok(stream) => {
                    let mut connection = Self::new(stream);
                    return connection.write_line(&Versioned { version: VERSION, request }).map(|()| connection);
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

    /// Makes a request that has one answer, which must come within a minute.
    pub fn query<T: DeserializeOwned>(store: &Path, request: Request) -> Result<T> {
        let mut connection = Self::ask(store, request)?;
        connection.0.get_ref().set_read_timeout(Some(Duration::from_secs(60))).map_err(lost)?;
        connection.receive()
    }

    fn write_line(&mut self, value: &impl Serialize) -> Result<()> {
        let mut line = serde_json::to_vec(value).map_err(|cause| lost(cause.into()))?;
        line.push(b'\n');
        self.0.get_ref().write_all(&line).map_err(lost)
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = String::new();
        self.0.by_ref().take(LONGEST_LINE).read_line(&mut line).map_err(lost)?;
        if line.ends_with('\n') { Ok(line) } else { Err(lost(io::ErrorKind::UnexpectedEof.into())) }
    }

    /// At the daemon: the request that a connection begins with.
    pub fn request(&mut self) -> Result<Request> {
        if !is_trusted(self.0.get_ref(), None) {
            return Err(invalid!("permission denied; only the store's owner can reach its daemon"));
        }
        let read =
            serde_json::from_str::<Versioned<Request>>(&self.read_line()?).ok().filter(|it| it.version == VERSION);
        read.map(|it| it.request).ok_or_else(|| invalid!("the daemon is of another release; restart it"))
    }

    pub fn answer(&mut self, answer: &impl Serialize) -> Result<()> {
        self.write_line(&Answer::Answer(answer))
    }

    pub fn refuse(&mut self, cause: &Error) {
        _ = self.write_line(&Answer::<()>::Error(cause.to_string()));
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        match serde_json::from_str(&self.read_line()?) {
            Ok(Answer::Answer(answer)) => Ok(answer),
            Ok(Answer::Error(cause)) => Err(invalid!("{cause}")),
            Err(_) => Err(invalid!("the daemon is of another release; restart it")),
        }
    }

    /// An empty one is the last.
    pub fn send_piece(&mut self, piece: &[u8]) -> Result<()> {
        let sent = self.0.get_ref().write_all(&[&(piece.len() as u32).to_le_bytes(), piece].concat());
        // A daemon that refuses a push says why before it hangs up.
        sent.map_err(|cause| self.receive::<()>().err().unwrap_or_else(|| lost(cause)))
    }

    pub fn receive_piece(&mut self) -> Result<Vec<u8>> {
        let mut len = [0; 4];
        self.0.read_exact(&mut len).map_err(lost)?;
        let len = Some(u32::from_le_bytes(len) as usize).filter(|len| *len <= LONGEST_PIECE);
        let mut piece = vec![0; len.ok_or_else(|| invalid!("a piece is too long"))?];
        self.0.read_exact(&mut piece).map_err(lost).map(|()| piece)
    }
}
