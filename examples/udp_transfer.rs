//! A megabyte crosses a relay, over UDP on this machine. Each node has a socket and a thread of its own.

use snc::crypto::OsEntropy;
use snc::network::{Network, NodeId};
use snc::node::{Event, Node, Options};
use snc::sim::Testbed;
use std::collections::BTreeMap;
use std::error::Error;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const NETWORK: &[u8] = b"version = 2\nsuite = 'ed25519'\nlinks = ['S -> R -> D']";

/// Runs a node until the source has finished, and returns the data that it received. Only the source has `unsent` data.
fn run(
    mut node: Node,
    socket: &UdpSocket,
    addresses: &BTreeMap<NodeId, SocketAddr>,
    mut unsent: &[u8],
    is_over: &AtomicBool,
) -> Result<Vec<u8>> {
    let (began, mut buffer, mut received) = (Instant::now(), vec![0; 1 << 16], Vec::new());
    let now = || began.elapsed().as_millis() as u64;
    while !is_over.load(Ordering::Relaxed) && began.elapsed() < Duration::from_secs(60) {
        if !unsent.is_empty() {
            unsent = &unsent[node.write(unsent)?..];
            if unsent.is_empty() {
                node.finish()?;
            }
        }
        while let Some(datagram) = node.poll_transmit(now())? {
            // One that cannot be sent is repaired like any other loss.
            _ = socket.send_to(datagram.bytes(), datagram.address().unwrap_or(addresses[&datagram.to()]));
        }
        while let Some(event) = node.poll_event() {
            match event {
                Event::Data { bytes, .. } => received.extend(bytes),
                Event::Finished { .. } => is_over.store(true, Ordering::Relaxed),
                _ => {}
            }
        }
        socket
            .set_read_timeout(Some(Duration::from_millis(node.poll_timeout().saturating_sub(now()).clamp(1, 100))))?;
        if let Ok((len, from)) = socket.recv_from(&mut buffer) {
            let via = addresses.iter().find(|(_, address)| **address == from).map(|(id, _)| *id);
            node.receive_from(via, from, &buffer[..len], now());
        }
    }
    Ok(received)
}

fn main() -> Result<()> {
    // In earnest each machine has only its own key, and calls `Node::new` with the manifest from `snc manifest`.
    let keys = Testbed::new(Network::parse("net.toml", NETWORK, false)?, &mut OsEntropy)?;
    let (mut nodes, mut addresses) = (Vec::new(), BTreeMap::new());
    for name in ["S", "R", "D"] {
        let (node, socket) = (keys.node(name, Options::default())?, UdpSocket::bind("127.0.0.1:0")?);
        addresses.insert(node.member().id, socket.local_addr()?);
        nodes.push((node, socket));
    }

    let (data, is_over) = (Vec::from_iter((0..1_000_000u32).map(|i| (i % 251) as u8)), AtomicBool::new(false));
    let received = std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for (node, socket) in nodes {
            let (unsent, addresses, is_over) =
                (if node.member().source { &data[..] } else { &[] }, &addresses, &is_over);
            threads.push(scope.spawn(move || run(node, &socket, addresses, unsent, is_over)));
        }
        threads.into_iter().map(|thread| thread.join().map_err(|_| "a node panicked")?).collect::<Result<Vec<_>>>()
    })?;
    if received[2] != data {
        return Err("the data did not arrive".into());
    }
    println!("D has all {} bytes", data.len());
    Ok(())
}
