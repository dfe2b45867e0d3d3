//! `snc relay`.

use super::node::Daemon;
use crate::args;
use snc::Result;

pub fn relay(args: &args::Relay, weak: bool) -> Result<()> {
    let mut daemon = Daemon::start(&args.daemon, weak, true)?;
    if daemon.node.member().source {
        return Err(invalid!("{:?} is a source; use `snc send`", daemon.node.member().name));
    } else if daemon.node.member().sink {
        note!(
            "warning: this node is a sink, but only relays, so a sender will give it up; `snc recv` keeps the data and relays too"
        );
    }
    #[cfg(feature = "cli")]
    if let Some(cheat) = args.cheat {
        cheat.install(&mut daemon.node, std::process::id().into())?;
    }
    while !daemon.is_stopped() {
        daemon.turn(Daemon::TICK)?;
        while daemon.event().is_some() {}
    }
    daemon.report((), false)
}
