//! `snc floor`, which is only for `make bench-links`: a forwarder on the same sockets and QUIC links as a relay.

use crate::carrier::Carrier;
use crate::signals::Signals;
use crate::{args, files};
use snc::Result;
use snc::node::Endpoint;
use snc::node::Groups;
use snc::sim::Forwarder;
use std::time::{Duration, Instant};

const LONGEST_WAIT: Duration = Duration::from_millis(500);

/// Runs until it is stopped, and prints the bytes that have come.
pub fn floor(args: &args::Daemon) -> Result<()> {
    let (signals, manifest, key) =
        (Signals::new()?, files::manifest(&args.manifest, None, false)?, files::secret_key(&args.key)?);
    let (mut forwarder, members) = (Forwarder::new(&manifest, &key)?, manifest.members());
    let own = members.iter().find(|member| member.key == *key.public()).map_or("", |member| &member.address);
    let (mut carrier, began) = (Carrier::bind(None, own)?, Instant::now());
    carrier.connect(
        &Vec::from_iter(forwarder.neighbours().map(|id| (id, &members[id.index()].address[..]))),
        |_| Groups::default(),
        false,
    );
    while !signals.is_stopped() {
        let (wait, mut arrival) = (Duration::from_millis(forwarder.due_at()).saturating_sub(began.elapsed()), None);
        carrier.receive(wait.min(LONGEST_WAIT), |_, _, datagram| {
            forwarder.take_datagram(
                None,
                None,
                datagram,
                *arrival.get_or_insert_with(|| began.elapsed().as_millis() as u64),
            );
        })?;
        let now = began.elapsed().as_millis() as u64;
        while let Some(batch) = forwarder.next_batch(now)? {
            carrier.send(batch);
        }
    }
    say!("{}", forwarder.received)
}
