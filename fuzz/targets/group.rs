//! A group. The child `X` has the key: it forges and alters datagrams, and says anything on its link. The parent may
//! say anything to `X`. The other child still gets the data, and nobody is convicted.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::Rng;
use snc::network::Network;
use snc::node::Event;
use snc::sim::{Sibling, Testbed, Wire, World};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

const DATA: &[u8] = &[0x5a; 6000];

static TESTBED: LazyLock<Testbed> = LazyLock::new(|| {
    let text = "version = 2\nsuite = 'ed25519'\nblock_size = 1500\ngeneration_size = 2\nstall_ms = 400\n\
                links = ['S -> X', 'S -> D']\nnodes.S.group = '239.77.0.1:7401'";
    Testbed::new(Network::parse("", text.as_bytes(), false).unwrap(), &mut Rng::seeded(1)).unwrap()
});

/// Lets the input change each datagram that goes to `D`. Returns where the forgeries gather.
fn tap(world: &mut World, sibling: Sibling, input: &[u8]) -> Rc<RefCell<Vec<Vec<u8>>>> {
    let (mut script, forged) = (Vec::from(input.as_chunks::<3>().0).into_iter(), Rc::<RefCell<Vec<_>>>::default());
    let outbox = forged.clone();
    world.tap = Some(Box::new(move |_, to, datagram| {
        let Some(mut shard) = sibling.open(datagram).filter(|_| to == "D") else { return true };
        let Some([action, high, low]) = script.next() else { return true };
        let number = u16::from_be_bytes([high, low]);
        match action % 8 {
            0 => shard.serial += u64::from(low) << (high % 40),
            1 => shard.serial = number.into(),
            2 => shard.bundle = number.into(),
            3 => shard.index = number,
            4 => shard.sent_at = number,
            5 => shard.bytes.resize(usize::from(number) % 1500, low),
            6 => shard.bytes.iter_mut().skip(high.into()).take(1).for_each(|byte| *byte = low),
            _ => {}
        }
        outbox.borrow_mut().push(sibling.seal(&shard).unwrap());
        action < 128
    }));
    forged
}

snc_fuzz::target!(|input| {
    let (mut world, mut received) = (World::new(TESTBED.clone(), 1, |_| {}).unwrap(), 0);
    world.wire = Wire::new(2.0, 1);
    let mut check = |node: &str, event| {
        match event {
            Event::Conviction { conviction, .. } => panic!("{} is convicted", conviction.name()),
            Event::Data { offset, bytes, .. } => {
                assert!(DATA[offset as usize..].starts_with(&bytes));
                received += if node == "D" { bytes.len() } else { 0 };
            }
            _ => {}
        }
        Ok(())
    };
    while world.now() < 100 {
        world.step(&mut check).unwrap();
    }
    let sibling = Sibling::of(&mut world, "X", "S").unwrap().unwrap();
    let (forged, mut messages) = (tap(&mut world, sibling, input), input.split(|byte| *byte == 0xff));
    world.send("S", DATA).unwrap();
    world.inject(None, "D", input.to_vec(), 0);
    while world.is_sending() {
        if let Some(message) = messages.next() {
            Sibling::say(&mut world, "X", "S", message).unwrap();
            Sibling::say(&mut world, "S", "X", message).unwrap();
        }
        world.step(&mut check).unwrap();
        for datagram in forged.take() {
            world.inject(None, "D", datagram, 0);
        }
    }
    assert_eq!(received, DATA.len());
    assert!(world.report.blamed.iter().all(|(_, child)| child == "X"));
});
