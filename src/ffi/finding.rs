//! What a source finds in the nodes' accounts.

use super::call::{call, constant, non_null, put};
use super::*;
use core::mem::MaybeUninit;

/// What is found about a link. Later versions may add more.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_finding_kind {
    /// One end had nothing at all from the other for the timeout. The link is blamed.
    SNC_FINDING_SILENT = 1,
    /// The parent had its inputs and made no frames. The link is blamed.
    SNC_FINDING_WITHHELD = 2,
    /// The two ends' figures cannot both be true. The link is blamed.
    SNC_FINDING_DISPUTED = 3,
    /// The link is slow, or one end delays on purpose. This accuses nobody.
    SNC_FINDING_BOTTLENECK = 4,
    /// The link fell short, and an account that would say why is missing. This accuses nobody.
    SNC_FINDING_UNACCOUNTED = 5,
    /// A wrong frame crossed the link, and neither end showed it in time. This accuses nobody.
    SNC_FINDING_BARRED = 6,
}

/// What snc_node_finding reads.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_finding_property {
    /// The snc_finding_kind, or 0 past the last finding.
    SNC_FINDING_KIND = 1,
    /// The link's parent.
    SNC_FINDING_PARENT = 2,
    /// The link's child.
    SNC_FINDING_CHILD = 3,
    /// The rounds that the link owed.
    SNC_FINDING_OWED = 4,
    /// Those that the child went without.
    SNC_FINDING_LACKED = 5,
    /// The mean rate of the link's frames, in bits a second.
    SNC_FINDING_RATE = 6,
}

/// At a source: reads an snc_finding_property of the finding at `index`. Count up until its kind is 0.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_finding(
    node: Option<&snc_node>,
    index: usize,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_finding_property::*;
    call(error, || {
        non_null!(node, value);
        let Some(finding) = node.node.findings().get(index).copied() else { return put(value, 0) };
        let values = [
            (SNC_FINDING_KIND as u32, finding.kind as u64),
            (SNC_FINDING_PARENT as u32, finding.parent.0),
            (SNC_FINDING_CHILD as u32, finding.child.0),
            (SNC_FINDING_OWED as u32, finding.owed),
            (SNC_FINDING_LACKED as u32, finding.lacked),
            (SNC_FINDING_RATE as u32, finding.rate),
        ];
        put(value, constant(property, &values, "property")?)
    })
}
