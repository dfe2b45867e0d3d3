//! `snc floor`, which is only for `make bench-links`: a forwarder on the same sockets and QUIC links as a relay.

use crate::args;
use crate::system::carrier::Carrier;
use crate::system::driver::Driver;
use crate::system::files;
use snc::Result;

use snc::node::Groups;
use snc::sim::Forwarder;
use std::time::Duration;

const LONGEST_WAIT: Duration = Duration::from_millis(500);

/// Runs until it is stopped, and prints the bytes that have come.
pub fn floor(args: &args::Daemon) -> Result<()> {
    let (manifest, key) = (files::manifest(&args.manifest, None, false)?, files::secret_key(&args.key)?);
    let (mut forwarder, members) = (Forwarder::new(&manifest, &key)?, manifest.members());
    let own = members.iter().find(|member| member.key == *key.public()).map_or("", |member| &member.address);
    let mut driver = Driver::new(Carrier::bind(None, own, &[])?)?;
    driver.carrier.connect(
        &Vec::from_iter(forwarder.neighbours().map(|id| (id, &members[id.index()].address[..]))),
        |_| Groups::default(),
        false,
    );
    while !driver.signals.is_stopped() {
        driver.receive(&mut forwarder, LONGEST_WAIT)?;
        driver.send(&mut forwarder, |_, _| {})?;
    }
    say!("{}", forwarder.received)
}
