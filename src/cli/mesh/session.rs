//! The daemon's end of one request. Each has a thread, which has the daemon's own thread make the calls.

use super::control::Connection;
use super::report;
use crate::carrier::Bell;
use serde_json::{Value, json};
use snc::mesh::{Item, ItemKind, Label, PushId, Router};
use snc::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Sender, sync_channel};
use std::time::Duration;

/// The gaps between two looks at a push double from the first to the longest.
const FIRST_GAP: Duration = Duration::from_millis(5);
const LONGEST_GAP: Duration = Duration::from_millis(160);

/// What requests can reach.
pub struct Served {
    pub router: Router,
    pub evidence: PathBuf,
    /// What has become of the pushes that somebody waits for.
    pub pushes: BTreeMap<PushId, Option<Result<Arc<Item>>>>,
}

pub type Job = Box<dyn FnOnce(&mut Served) + Send>;

#[derive(Clone)]
pub struct Desk {
    pub jobs: Sender<Job>,
    pub bell: Bell,
}

impl Served {
    pub fn status(&mut self) -> Value {
        let status = self.router.status();
        report::status(self.router.mesh(), &self.router.member().name, &status, &self.evidence)
    }

    /// `None` until the push is signed.
    fn progress(&mut self, push: PushId) -> Result<Option<Value>> {
        let Some(item) = self.pushes.get(&push).cloned().flatten().transpose()? else { return Ok(None) };
        if item.origin() != self.router.member().name {
            return Err(invalid!("this router has been renamed, and the mesh takes nothing under its old name"));
        }
        let status = self.router.status();
        let Some(found) = status.items.iter().find(|found| Arc::ptr_eq(&found.item, &item)) else {
            return Ok(Some(json!({"replaced": true})));
        };
        let mut progress = report::item(self.router.mesh(), found);
        for name in item.label().receivers.iter().filter(|name| self.router.mesh().find(name).is_none()) {
            progress["receivers"][name] = json!({"complete": false, "state": "removed", "reason": null});
        }
        progress["convicted"] = status.convictions.iter().map(|it| it.name()).collect();
        progress["patience_ms"] = json!(5 * u64::from(self.router.mesh().params().stall_ms));
        Ok(Some(progress))
    }
}

impl Desk {
    fn call<T: Send + 'static>(&self, work: impl FnOnce(&mut Served) -> Result<T> + Send + 'static) -> Result<T> {
        let (answer, answers) = sync_channel(1);
        _ = self.jobs.send(Box::new(move |served| _ = answer.send(work(served))));
        self.bell.ring();
        answers.recv().map_err(|_| Error::new(ErrorKind::System, "the daemon is stopping"))?
    }

    fn follow(&self, push: PushId, connection: &mut Connection) -> Result<()> {
        connection.send(&json!({}))?;
        loop {
            let piece = connection.receive_piece()?;
            if piece.is_empty() {
                break;
            }
            self.call(move |served| served.router.write_push(push, &piece))?;
        }
        self.call(move |served| served.router.end_push(push))?;
        // This ends when the client has seen enough, and hangs up.
        let mut gap = FIRST_GAP;
        loop {
            connection.send(&self.call(move |served| served.progress(push))?.unwrap_or(json!({})))?;
            std::thread::sleep(gap);
            gap = (2 * gap).min(LONGEST_GAP);
        }
    }

    fn push(&self, request: &Value, connection: &mut Connection) -> Result<()> {
        let mut label = Label::new(request["name"].as_str().unwrap_or_default());
        let kinds = [ItemKind::Executable, ItemKind::Folder];
        label.kind = kinds.into_iter().find(|kind| request["kind"] == report::kind_name(*kind)).unwrap_or_default();
        label.receivers =
            request["to"].as_array().into_iter().flatten().filter_map(Value::as_str).map(String::from).collect();
        let push = self.call(move |served| {
            served.router.begin_push(&label).inspect(|push| _ = served.pushes.insert(*push, None))
        })?;
        let outcome = self.follow(push, connection);
        self.call(move |served| {
            served.router.cancel_push(push);
            served.pushes.remove(&push);
            outcome
        })
    }

    fn serve(&self, mut connection: Connection) {
        let outcome = connection.receive().and_then(|request| match request["request"].as_str() {
            Some("status") => connection.send(&self.call(|served| Ok(served.status()))?),
            Some("push") => self.push(&request, &mut connection),
            _ => Err(invalid!("the daemon does not know this request")),
        });
        if let Err(cause) = outcome {
            _ = connection.send(&json!({"error": cause.to_string()}));
        }
    }

    /// Serves requests for as long as the process lives.
    pub fn open(self, listener: UnixListener) -> Result<()> {
        let accept = move || {
            for stream in listener.incoming() {
                let desk = self.clone();
                let spawn = |stream| std::thread::Builder::new().spawn(move || desk.serve(Connection::new(stream)));
                if stream.and_then(spawn).is_err() {
                    std::thread::sleep(LONGEST_GAP);
                }
            }
        };
        std::thread::Builder::new()
            .spawn(accept)
            .map(drop)
            .map_err(|cause| Error::new(ErrorKind::System, cause.to_string()))
    }
}
