//! The stubs of the frames that a node has sent or received, kept for as long as the source may trace their rounds.

use crate::crypto::Digest;
use crate::node::context::Context;
use crate::protocol::stub_of;
use crate::wire::Round;
use std::collections::BTreeMap;

struct Stub {
    statement: Digest,
    bytes: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Stubs(BTreeMap<Round, Vec<Stub>>);

impl Stubs {
    /// Keeps the stub of a frame that this node has made or accepted. Any other message is passed over.
    pub fn keep(&mut self, context: &Context, message: &[u8]) {
        let manifest = &context.epoch.manifest;
        if manifest.checks_by_hash()
            && let Some((round, statement, bytes)) = stub_of(manifest, message)
        {
            let stubs = self.0.entry(round).or_default();
            if stubs.iter().all(|stub| stub.statement != statement) {
                stubs.push(Stub { statement, bytes });
            }
        }
    }

    /// Shows the stubs that the source asks for, and forgets the rounds that it has closed.
    pub fn step(&mut self, context: &mut Context) {
        let (most, epoch) = (context.bounds().kept_rounds(), &mut context.epoch);
        let Some(beacon) = epoch.board.leader().map(|posted| &posted.beacon) else { return };
        let (queries, open_from) =
            (beacon.queries.clone(), Round::first(beacon.transmission).plus(beacon.open_from as usize));
        for query in &queries {
            let mut stubs = self.0.get(&query.round).into_iter().flatten();
            if let Some(stub) = stubs.find(|stub| stub.statement == query.frame) {
                epoch.board.post_stub(stub.statement, stub.bytes.clone(), epoch.me, context.now);
            }
        }
        let is_asked_for = |round: &Round| queries.iter().any(|query| query.round == *round);
        while let Some(oldest) = self.0.keys().copied().find(|round| !is_asked_for(round))
            && (oldest < open_from || self.0.len() > most)
        {
            self.0.remove(&oldest);
        }
    }
}
