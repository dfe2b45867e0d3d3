//! Tests with records that no honest router signs.
#![cfg(all(test, feature = "sim"))]

use super::base::Identity;
use super::catalog::{Ask, Holding, Pieces, Report};
use super::{Conviction, Label, MeshFile};
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::sim::{Cheat, MeshKeys, MeshWorld};

/// The first byte of a message with a record.
const RECORD: u8 = 2;

fn keys(name: &str) -> MeshKeys {
    let text = format!("name = '{name}'\nblock_size = 64\nlinks = ['a -- b -- c -- a']");
    MeshKeys::new(&MeshFile::parse("", text.as_bytes()).unwrap(), &mut Rng::seeded(1)).unwrap()
}

fn started() -> MeshWorld {
    let mut world = MeshWorld::new(keys("one"), 1);
    ["a", "b", "c"].iter().for_each(|name| world.start(name).unwrap());
    world.run_for(1000).unwrap();
    world
}

#[test]
fn a_holder_serves_only_the_receivers_of_an_item() {
    for (asker, is_served) in [("b", false), ("c", true)] {
        let mut world = started();
        let label = Label { receivers: vec!["c".into()], ..Label::new("secret") };
        world.router("a").unwrap().push(&label, &[7; 1000]).unwrap();
        world.run_for(3000).unwrap();
        let (origin, item) = (NodeId(1), world.router("c").unwrap().stored("a", "secret").unwrap().clone());
        let (me, mut report) =
            (Identity::new(world.keys.mesh.clone(), &world.keys.keys[asker]).unwrap(), Report::new(false));
        report.add(item.version, Holding::Asks(Ask { holder: origin, attempt: 1, pieces: Pieces::from(0) }), false);
        world.stop(asker);
        world.tell("a", me.id, &[vec![RECORD], report.sign(&me, 1 << 60, origin).unwrap()].concat()).unwrap();
        world.run_for(1500).unwrap();
        let flows = world.router("a").unwrap().status().flows;
        assert_eq!(flows.iter().any(|flow| flow.receivers == [me.id]), is_served, "{asker}");
    }
}

#[test]
fn a_verdict_counts_only_in_its_own_mesh() {
    let mut world = started();
    world.cheat("b", Cheat::Pollute).unwrap();
    world.router("a").unwrap().push(&Label::new("data"), &[7; 1000]).unwrap();
    world.run_for(10_000).unwrap();
    let verdict = world.router("c").unwrap().status().convictions[0].verdict();
    assert!(Conviction::of_verdict(&verdict, &world.keys.mesh).is_ok());
    assert!(Conviction::of_verdict(&verdict, &keys("other").mesh).is_err());
}
