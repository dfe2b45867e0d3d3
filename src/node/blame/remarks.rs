//! The remarks in a node's report. They tell the sources of absences, so that queues of lagging links are cleared
//! sooner, and they are all that a node of release 0.2 can read. No finding of blame rests on them.

use super::books::{Books, Links};
use crate::node::context::Context;
use crate::order::sort_by_key;
use crate::wire::{Remark, Report, Stance};

pub(crate) fn remarks(context: &Context, links: Links, books: &Books) -> Vec<Remark> {
    let (epoch, mut remarks) = (&context.epoch, Vec::new());
    for (id, _) in links.parents.iter().filter(|(_, parent)| parent.absence.is_some() && !parent.is_dropped()) {
        remarks.push(Remark::new(*id, if books.was_silent(*id) { Stance::Blames } else { Stance::Misses }, false));
    }
    if !remarks.is_empty() {
        let complains = |report: &Report| report.says(epoch.me, Stance::Misses);
        let complainers = links.children.keys().filter(|id| epoch.board.current_report(**id).is_some_and(complains));
        remarks.extend(complainers.map(|id| Remark::new(*id, Stance::Excuses, true)));
    }
    remarks.truncate(Report::MAX_REMARKS);
    sort_by_key(&mut remarks, |remark| *remark);
    remarks
}
