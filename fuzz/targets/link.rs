//! QUIC links. The carrier drops, alters, cuts and repeats datagrams from any address, nodes restart, and a neighbour
//! with its own key lies. Nobody else is convicted, and the sink gets no wrong byte.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::Rng;
use snc::network::Network;
use snc::node::Event;
use snc::sim::{Testbed, World};
use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::LazyLock;

const DATA: &[u8] = &[0x5a; 3000];

static TESTBED: LazyLock<Testbed> = LazyLock::new(|| {
    let text = "version = 2\nsuite = 'ed25519'\nblock_size = 500\ngeneration_size = 2\nstall_ms = 200\nlinks = ['S -> X -> D', 'S -> D']";
    Testbed::new(Network::parse("", text.as_bytes(), false).unwrap(), &mut Rng::seeded(1)).unwrap()
});

snc_fuzz::target!(|input| {
    let Some((calls, script)) = input.split_first_chunk::<24>() else { return };
    let (mut world, seen) = (World::new(TESTBED.clone(), 1, |_| {}).unwrap(), Rc::<RefCell<Vec<Vec<u8>>>>::default());
    let (mut script, recorded) = (Vec::from(script.as_chunks::<3>().0).into_iter(), seen.clone());
    world.tap = Some(Box::new(move |_, _, bytes| {
        let Some([action, at, value]) = script.next() else { return true };
        let at = usize::from(at) % bytes.len();
        match action % 6 {
            0 => return false,
            1 => bytes[at] = value,
            2 => bytes.truncate(at),
            3 => bytes.extend_from_within(..at),
            _ => {}
        }
        recorded.borrow_mut().push(bytes.clone());
        true
    }));
    world.corrupt("X", u64::from(calls[0]) << 8 | u64::from(calls[1])).unwrap();
    world.send("S", DATA).unwrap();
    let mut check = |_: &str, event| {
        match event {
            Event::Conviction { conviction, .. } => assert_eq!(conviction.name(), "X"),
            Event::Data { offset, bytes, .. } => assert!(DATA[offset as usize..].starts_with(&bytes)),
            _ => {}
        }
        Ok(())
    };
    for call in calls {
        let (name, now) = (["D", "X", "S", "D"][usize::from(call & 3)], world.now());
        match call >> 2 & 15 {
            1 if name != "S" => world.restart(name).unwrap(),
            2 => {
                for bytes in seen.take() {
                    world.node(name).unwrap().receive_from(
                        None,
                        SocketAddr::from(([192, 0, 2, *call], 1)),
                        &bytes,
                        now,
                    );
                }
            }
            _ => {}
        }
        world.step(&mut check).unwrap();
    }
});
