//! A router's figures, as Prometheus metrics.

use super::report::name;
use crate::metrics::{Page, label};
use snc::Result;
use snc::mesh::{Delivery, ItemState, NeighbourStatus, Router};
use std::path::Path;

pub fn write(path: &Path, router: &mut Router) -> Result<()> {
    let (status, mesh) = (router.status(), router.mesh());
    let mut page =
        Page::new(&router.member().name, mesh.params().epoch, status.convictions.iter().map(|it| it.name().into()));
    let each = |value: &dyn Fn(&NeighbourStatus) -> f64| {
        Vec::from_iter(
            status
                .neighbours
                .iter()
                .map(|link| (format!(",neighbour=\"{}\"", label(&name(mesh, link.id))), value(link))),
        )
    };
    page.family("link_up", "Whether a neighbour has lately been heard.", each(&|link| link.is_up.into()));
    page.family("link_round_trip_seconds", "A link's round trip.", each(&|link| link.round_trip_ms as f64 / 1e3));
    page.family(
        "link_loss_ratio",
        "The share that was lost of what this node sent.",
        each(&|link| link.loss_ppm as f64 / 1e6),
    );
    page.family("link_sent_bytes_total", "Bytes of datagrams to a neighbour.", each(&|link| link.bytes_sent as f64));
    page.family(
        "link_received_bytes_total",
        "Bytes of datagrams from a neighbour.",
        each(&|link| link.bytes_received as f64),
    );

    let alone = |value: usize| [(String::new(), value as f64)];
    let states = [("arriving", ItemState::Arriving), ("stored", ItemState::Stored), ("refused", ItemState::Refused)];
    let count = |state| status.items.iter().filter(|item| item.state == state).count() as f64;
    page.family(
        "items",
        "Items of this router, or for it.",
        states.map(|(word, state)| (format!(",state=\"{word}\""), count(state))),
    );
    let held: u64 = status.items.iter().map(|item| item.bytes_held).sum();
    page.family("store_bytes", "Bytes of those items in the store.", [(String::new(), held as f64)]);
    let open =
        status.items.iter().flat_map(|item| &item.deliveries).filter(|(_, delivery)| *delivery != Delivery::Stored);
    page.family(
        "deliveries_open",
        "Pairs of an item of this router and a receiver that lacks it.",
        alone(open.count()),
    );
    page.family("flows", "Flows that the router takes part in.", alone(status.flows.len()));
    let blamed = status.findings.iter().filter(|finding| finding.kind.is_blame());
    page.family("links_blamed", "Findings of blame in this router's own flows, in this epoch.", alone(blamed.count()));
    page.write(path)
}
