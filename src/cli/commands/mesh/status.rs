//! `snc status`.

use crate::args;
use crate::report::overview::NetworkGraph;
use crate::report::router::Status;
use crate::system::control::{Connection, Request};
use crate::system::terminal::print_json;
use snc::Result;

pub fn status(args: &args::Status) -> Result<()> {
    if !args.mesh {
        let status: Status = Connection::query(&args.store, Request::Status)?;
        return if args.json { print_json(&status) } else { status.print() };
    }
    let graph: NetworkGraph = Connection::query(&args.store, Request::Overview)?;
    #[cfg(feature = "cli")]
    if let Some(path) = &args.svg {
        crate::system::output::replace(path, crate::report::drawing::draw_overview(&graph)?.as_bytes())?;
    }
    if args.json { print_json(&graph) } else { graph.print() }
}
