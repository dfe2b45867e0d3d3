//! Everything that is printed. Names and paths cannot smuggle control characters through here.

use snc::{Error, ErrorKind, Result, text};
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

/// Prints a line of the result.
macro_rules! say {
    ($($text:tt)+) => { $crate::system::terminal::print((format!("{}\n", $crate::system::terminal::printable(&format!($($text)+)))).as_bytes()) };
}

/// Prints a remark to standard error.
macro_rules! note {
    ($($text:tt)+) => { $crate::system::terminal::remark(&format!($($text)+)) };
}

/// An error in what the user gave.
macro_rules! invalid {
    ($($text:tt)+) => { snc::Error::new(snc::ErrorKind::Invalid, format!($($text)+)) };
}

pub fn printable(line: &str) -> String {
    line.chars().map(|c| if text::is_unprintable(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// A reader that has seen enough, such as `head`, is no error.
pub fn print(bytes: &[u8]) -> Result<()> {
    match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(ErrorKind::System, format!("standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value).map_err(|cause| Error::new(ErrorKind::System, cause.to_string()))?;
    print((text + "\n").as_bytes())
}

/// The first few names, and how many more there are.
pub fn some_of(names: &[impl AsRef<str>]) -> String {
    const NAMED: usize = 8;
    let more = if names.len() > NAMED { format!(" and {} more", names.len() - NAMED) } else { String::new() };
    Vec::from_iter(names.iter().take(NAMED).map(AsRef::as_ref)).join(", ") + &more
}

pub fn remark(line: &str) {
    let clear = if io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
    _ = io::stderr().write_all(format!("{clear}snc: {}\n", printable(line)).as_bytes());
}

/// Prints rows in columns: the first to the left, the rest to the right.
pub fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Result<()> {
    let rows: Vec<Vec<String>> =
        [header.iter().map(|title| title.to_string()).collect()].into_iter().chain(rows).collect();
    let widths: Vec<_> =
        (0..header.len()).map(|i| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0)).collect();
    rows.iter().try_for_each(|row| {
        let rest: String = row.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}")).collect();
        say!("{:width$}{rest}", row[0], width = widths[0])
    })
}

/// Shows a line on a terminal, in place of the last such line.
pub fn show(line: &str) {
    if io::stderr().is_terminal() {
        _ = write!(io::stderr(), "\r\x1b[K{}", printable(line));
    }
}

/// A progress bar for a share from 0 to 1.
pub fn bar(share: f64) -> String {
    const WIDTH: usize = 24;
    let share = share.clamp(0.0, 1.0);
    format!("[{:.<WIDTH$}] {:3.0}%", "#".repeat((share * WIDTH as f64) as usize), (100.0 * share).floor())
}

/// A line on a terminal that shows how far a transfer has got.
pub struct Progress {
    total: Option<u64>,
    began: Option<Instant>,
    shown: Instant,
    pub bytes: u64,
}

impl Progress {
    pub fn new(total: Option<u64>) -> Self {
        Self { total, began: None, shown: Instant::now(), bytes: 0 }
    }

    pub fn seconds(&self) -> f64 {
        self.began.map_or(0.0, |began| began.elapsed().as_secs_f64())
    }

    pub fn add(&mut self, bytes: u64) {
        self.began.get_or_insert_with(Instant::now);
        self.bytes += bytes;
        if self.shown.elapsed() >= Duration::from_millis(200) && io::stderr().is_terminal() {
            self.shown = Instant::now();
            let (done, rate) = (self.bytes as f64 / 1e6, self.bytes as f64 * 8e-6 / self.seconds().max(0.2));
            let share = self.total.map_or_else(String::new, |total| format!(" ({}%)", self.bytes * 100 / total.max(1)));
            _ = write!(io::stderr(), "\r\x1b[K{done:.1} MB{share}, {rate:.0} Mbit/s");
        }
    }
}
