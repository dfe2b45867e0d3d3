//! A router's status as JSON, and its evidence as files.

use crate::{files, output};
use serde_json::{Value, json};
use snc::Result;
use snc::mesh::{Conviction, Delivery, ItemKind, ItemState, ItemStatus, Mesh, Status};
use snc::network::NodeId;
use std::path::{Path, PathBuf};

pub fn name(mesh: &Mesh, id: NodeId) -> String {
    mesh.routers().get(id.index()).map(|router| router.name.clone()).unwrap_or_default()
}

fn evidence_path(folder: &Path, conviction: &Conviction) -> PathBuf {
    folder.join(format!(
        "{}-{}.evidence",
        files::file_name(conviction.name()),
        &files::fingerprint(conviction.evidence())[..12]
    ))
}

/// Saves the evidence, with the manifest that it is judged under beside it.
pub fn save_evidence(folder: &Path, mesh: &Mesh, conviction: &Conviction) -> Result<PathBuf> {
    output::replace(&folder.join(format!("{}.manifest", snc::text::hex(&mesh.digest().0[..8]))), mesh.bytes())?;
    let path = evidence_path(folder, conviction);
    output::replace(&path, conviction.evidence()).map(|()| path)
}

pub fn kind_name(kind: ItemKind) -> &'static str {
    match kind {
        ItemKind::Folder => "folder",
        ItemKind::Executable => "executable",
        _ => "file",
    }
}

pub fn item(mesh: &Mesh, status: &ItemStatus) -> Value {
    let receiver = |(id, delivery): &(NodeId, Delivery)| {
        let (state, reason) = match delivery {
            Delivery::Stored => ("stored", None),
            Delivery::Unreachable => ("unreachable", None),
            Delivery::Refused(reason) => ("refused", Some(reason)),
            _ => ("waiting", None),
        };
        (name(mesh, *id), json!({"complete": *delivery == Delivery::Stored, "state": state, "reason": reason}))
    };
    let state = match status.state {
        ItemState::Stored => "stored",
        ItemState::Refused => "refused",
        _ => "arriving",
    };
    let item = &status.item;
    json!({
        "origin": item.origin(), "name": item.name(), "number": item.number(), "kind": kind_name(item.label().kind),
        "bytes": item.size(), "state": state, "bytes_held": status.bytes_held,
        "share_sent": status.sent_per_mille.map(|sent| sent as f64 / 1000.0),
        "receivers": status.deliveries.iter().map(receiver).collect::<serde_json::Map<_, _>>(),
    })
}

pub fn status(mesh: &Mesh, me: &str, status: &Status, evidence: &Path) -> Value {
    let neighbours = status.neighbours.iter().map(|link| {
        let about = json!({
            "state": if link.is_up { "up" } else { "down" }, "in_group": link.is_in_group, "round_trip_ms": link.round_trip_ms,
            "loss": link.loss_ppm as f64 / 1e6, "bytes_sent": link.bytes_sent, "bytes_received": link.bytes_received,
        });
        (name(mesh, link.id), about)
    });
    let flows = status.flows.iter().map(|flow| {
        let receivers = Vec::from_iter(flow.receivers.iter().map(|id| name(mesh, *id)));
        json!({"source": name(mesh, flow.source), "receivers": receivers, "depth": flow.depth})
    });
    let convictions = status.convictions.iter().map(|it| {
        let path = Some(evidence_path(evidence, it)).filter(|path| path.exists());
        let path = path.as_ref().map(|path| path.to_string_lossy());
        json!({"node": it.name(), "reason": it.fault().reason(), "fault": it.fault() as u32, "evidence": path})
    });
    let finding = |it| crate::findings::describe(it, &|id| name(mesh, id));
    json!({
        "router": me, "epoch": mesh.params().epoch, "neighbours": neighbours.collect::<Value>(), "flows": flows.collect::<Value>(),
        "items": status.items.iter().map(|it| item(mesh, it)).collect::<Value>(), "convictions": convictions.collect::<Value>(),
        "blamed": status.findings.iter().filter(|it| it.kind.is_blame()).map(finding).collect::<Value>(),
        "findings": status.findings.iter().map(finding).collect::<Value>(),
    })
}
