//! A router's status as Prometheus metrics.

use super::metrics::{Page, label};
use super::router::{Hook, ItemState, LinkState, Neighbour, Progress, Status};
use snc::Result;
use std::path::Path;

/// Items that get metrics of their own: the latest. Each costs Prometheus a few series.
const MOST_ITEMS: usize = 256;

fn add_links(page: &mut Page, status: &Status) {
    let each = |value: &dyn Fn(&Neighbour) -> f64| {
        Vec::from_iter(
            status.neighbours.iter().map(|(name, link)| (format!(",neighbour=\"{}\"", label(name)), value(link))),
        )
    };
    page.family(
        "link_up",
        "Whether a neighbour has lately been heard.",
        each(&|link| (link.state == LinkState::Up).into()),
    );
    page.family(
        "link_capacity_bytes_per_second",
        "What a link carries, or zero if that is not known.",
        each(&|link| link.mbit.unwrap_or(0.0) * 1e6 / 8.0),
    );
    page.family("link_round_trip_seconds", "A link's round trip.", each(&|link| link.round_trip_ms as f64 / 1e3));
    page.family("link_loss_ratio", "The share that was lost of what this node sent.", each(&|link| link.loss));
    page.family("link_sent_bytes_total", "Bytes of datagrams to a neighbour.", each(&|link| link.bytes_sent as f64));
    page.family(
        "link_received_bytes_total",
        "Bytes of datagrams from a neighbour.",
        each(&|link| link.bytes_received as f64),
    );
}

fn add_items(page: &mut Page, status: &Status) {
    let count = |state: &ItemState| status.items.iter().filter(|item| item.state == *state).count() as f64;
    let states = ItemState::WORDS.iter().map(|(state, word)| (format!(",state=\"{word}\""), count(state)));
    page.family("items", "Items of this router, or for it.", states);
    let mut latest = Vec::from_iter(&status.items);
    latest.sort_by_key(|item| std::cmp::Reverse(item.number));
    let (mut held, mut receivers) = (Vec::new(), Vec::new());
    for item in latest.into_iter().take(MOST_ITEMS) {
        let labels =
            format!(",origin=\"{}\",name=\"{}\",version=\"{}\"", label(&item.origin), label(&item.name), item.number);
        let digest = item.digest.as_deref().unwrap_or_default();
        held.push((format!("{labels},digest=\"{digest}\",state=\"{}\"", item.state.word()), item.bytes_held as f64));
        for (state, word) in Progress::WORDS {
            let count = item.receivers.values().filter(|receiver| receiver.state == *state).count();
            receivers.extend((count > 0).then(|| (format!("{labels},state=\"{word}\""), count as f64)));
        }
    }
    page.family("item_held_bytes", "What the store has of each of the latest items.", held);
    page.family("item_receivers", "The receivers of each of those that this router has pushed.", receivers);
}

pub fn write(path: &Path, status: &Status) -> Result<()> {
    let mut page = Page::new(&status.router, status.epoch, status.convictions.iter().map(|it| it.node.clone()));
    add_links(&mut page, status);
    add_items(&mut page, status);
    let alone = |value: usize| [(String::new(), value as f64)];
    let held: u64 = status.items.iter().map(|item| item.bytes_held).sum();
    page.family("store_bytes", "Bytes of items in the store.", [(String::new(), held as f64)]);
    page.family("store_free_bytes", "Bytes that the quota has left.", [(String::new(), status.bytes_free as f64)]);
    let receivers = status.items.iter().flat_map(|item| item.receivers.values());
    let open = receivers.filter(|it| !matches!(it.state, Progress::Stored | Progress::Replaced));
    page.family(
        "deliveries_open",
        "Pairs of an item of this router and a receiver that lacks it.",
        alone(open.count()),
    );
    let failed = status.items.iter().filter(|item| item.hook == Some(Hook::Failed));
    page.family("hooks_failed", "Items on which this router's hook has failed.", alone(failed.count()));
    page.family("hooks_held", "Items whose hook waits for --on-arrival-from.", alone(status.hooks_held));
    page.family("conflicts", "Names of this router whose latest push cannot be known.", alone(status.conflicts.len()));
    page.family("clones", "Keys that two running routers have.", alone(status.clones.len()));
    page.family("flows", "Flows that the router takes part in.", alone(status.flows.len()));
    page.family(
        "links_blamed",
        "Findings of blame in this router's own flows, in this epoch.",
        alone(status.blamed.len()),
    );
    page.write(path)
}
