//! A node's part in a trace.

use crate::node::epoch::Epoch;
use crate::protocol::Stubs;
use crate::wire::Round;

/// Shows the stubs that the source asks for, and forgets the rounds that it has closed.
pub(crate) fn answer_queries(stubs: &mut Stubs, epoch: &mut Epoch, now: u64) {
    let most = epoch.bounds.kept_rounds();
    let Some(beacon) = epoch.board.leader().map(|posted| &posted.beacon) else { return };
    let (queries, open_from) =
        (beacon.queries.clone(), Round::first(beacon.transmission).plus(beacon.open_from as usize));
    for query in &queries {
        if let Some(stub) = stubs.find(query) {
            epoch.board.post_stub(query.frame, stub.to_vec(), epoch.me, now);
        }
    }
    stubs.forget(open_from, most, &queries);
}
