//! Sequences of node calls in a running network. X mutates what it sends and seals it again, the carrier loses and
//! replays, and nodes restart. Only X is ever convicted, and the sink gets no wrong byte.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::Rng;
use snc::network::Network;
use snc::node::Event;
use snc::sim::{Testbed, World};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

const DATA: &[u8] = &[0x5a; 90];

static TESTBEDS: LazyLock<[Testbed; 10]> = LazyLock::new(|| {
    let sizes = "suite = 'ed25519'\nblock_size = 8\ngeneration_size = 3\nwindow = 2\nstall_ms = 200\ngive_up_ms = 1000";
    let kinds =
        ["", "protocol = 'log-pip'", "max_lag = 1\nnodes.X.broadcast = true", "dynamic = true\nprotocol = 'log-pip'"];
    core::array::from_fn(|i| {
        let tokens = if i < 4 { "tokens = 'points'\nnodes.N.at_least = 1" } else { "tokens = 'vectors'" };
        let kind = ["check = 'hashes'", "check = 'hashes'\nnodes.X.broadcast = true"].get(i.wrapping_sub(8));
        let kind = kind.unwrap_or(&kinds[i % 4]);
        let text = format!(
            "{sizes}\n{kind}\nlinks = ['S -> X -> N -> D', 'S -> N']\nsinks = ['X', 'D']\ntransport = 'plain'\n{tokens}"
        );
        Testbed::new(Network::parse("", text.as_bytes(), false).unwrap(), &mut Rng::seeded(1)).unwrap()
    })
});

/// Four bytes of the input decide what becomes of each datagram from X.
fn tap(testbed: &'static Testbed, script: &[u8], seen: Rc<RefCell<Vec<Vec<u8>>>>) -> snc::sim::Tap {
    let mut script = Vec::from(script.as_chunks::<4>().0).into_iter();
    Box::new(move |from, _, bytes| {
        let Some([action, high, low, value]) = (from == "X").then(|| script.next()).flatten() else { return true };
        let at = (usize::from(high % 4) * 256 + usize::from(low)) % bytes.len().saturating_sub(68).max(1);
        seen.borrow_mut().push(bytes.clone());
        match action % 8 {
            0 => return true,
            1 => return false,
            2 => bytes[at] = value,
            3 => bytes[at] = bytes[at].wrapping_add(value),
            4 => bytes.insert(at, value),
            5 => _ = bytes.remove(at),
            // The largest numbers that a field can hold.
            6 => _ = bytes.splice(at..=at, [value | 0x80, 255, 255, 255, 255, 255, 255, 255, 255, 1]),
            _ => _ = bytes.splice(at..=at, [value | 0x80, high]),
        }
        *bytes = snc_fuzz::reseal(&testbed.manifest, &testbed.keys["X"], bytes).unwrap_or(bytes.clone());
        true
    })
}

snc_fuzz::target!(|input| {
    let Some(([choice, calls @ ..], script)) = input.split_first_chunk::<17>() else { return };
    let (testbed, rounds, seen) =
        (&TESTBEDS[usize::from(choice % 10)], 1 + usize::from(choice / 10 % 8), Rc::default());
    let mut world = World::new(testbed.clone(), 1, move |options| options.max_rounds = rounds).unwrap();
    world.tap = Some(tap(testbed, script, Rc::clone(&seen)));
    world.send("S", DATA).unwrap();
    let mut check = |_: &str, event| {
        match event {
            Event::Conviction { conviction, .. } => assert_eq!(conviction.name(), "X"),
            Event::Data { offset, bytes, .. } => assert!(DATA[offset as usize..].starts_with(&bytes)),
            Event::Complete { length, .. } => assert_eq!(length, DATA.len() as u64),
            _ => {}
        }
        Ok(())
    };
    for call in calls {
        let (name, other) =
            (["N", "D", "X", "S"][usize::from(call & 3)], testbed.id(["X", "N"][usize::from(call >> 7)]).unwrap());
        match call >> 2 & 15 {
            1 if name != "S" => world.restart(name).unwrap(),
            2 => seen.take().into_iter().for_each(|bytes| world.inject(None, name, bytes, 0)),
            3 => _ = world.node(name).unwrap().remove_link(other),
            4 => _ = world.node(name).unwrap().flush(),
            5 => world.faults.loss = f64::from(call & 3) / 4.0,
            _ => {}
        }
        world.step(&mut check).unwrap();
    }
    for _ in 0..40 {
        if world.is_sending() {
            world.step(&mut check).unwrap();
        }
    }
});
