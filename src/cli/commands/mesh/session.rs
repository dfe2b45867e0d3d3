//! The daemon's end of one request. Each has a thread, which has the daemon's own thread make the calls.

use crate::report::overview::NetworkGraph;
use crate::report::router::{self, Progress, Receiver, Status};
use crate::system::carrier::Waker;
use crate::system::control::{Connection, PushRequest, Request};
use crate::system::hooks::Hooks;
use serde::{Deserialize, Serialize};
use snc::mesh::{Event, HookState, Item, PushId, Router};
use snc::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender, SyncSender, sync_channel};
use std::time::Duration;

/// The longest gap between two looks at a push, and between two at whether a hook's word is saved.
const PROGRESS_GAP: Duration = Duration::from_millis(250);
const SAVING_GAP: Duration = Duration::from_millis(10);
/// Pieces of a push that may wait for the daemon's thread. With a few, the threads need not wake each other for each.
const PIECES_AHEAD: usize = 4;
/// A push waits for a router that is out of reach for this many stalls.
const PATIENCE_STALLS: u64 = 5;

/// How a push or a removal stands.
#[derive(Serialize, Deserialize)]
pub struct Outlook {
    pub item: router::Item,
    pub convicted: Vec<String>,
    pub patience_ms: u64,
}

/// A push or a removal that somebody waits for.
struct Watch {
    /// `None` until it is signed.
    outcome: Option<Result<Arc<Item>>>,
    /// The routers that have stored it, each with its hook. The router forgets that once it is replaced or handed over.
    stored: BTreeMap<String, HookState>,
    news: SyncSender<()>,
}

/// What requests can reach.
pub struct Served {
    pub router: Router,
    pub hooks: Hooks,
    pub evidence: PathBuf,
    watches: BTreeMap<PushId, Watch>,
}

pub type Job = Box<dyn FnOnce(&mut Served) + Send>;

impl Served {
    pub fn new(router: Router, hooks: Hooks, evidence: PathBuf) -> Self {
        Self { router, hooks, evidence, watches: BTreeMap::new() }
    }

    pub fn status(&self) -> Status {
        Status::new(&self.router, &self.evidence)
    }

    /// Passes an event on to whoever waits for it.
    pub fn tell_watchers(&mut self, event: &Event) {
        for (id, watch) in &mut self.watches {
            let is_watched = |item| matches!(&watch.outcome, Some(Ok(own)) if Arc::ptr_eq(own, item));
            match event {
                Event::Pushed { push, item } if push == id => {
                    watch.outcome = Some(Ok(item.clone()));
                    watch.stored.clear();
                }
                Event::PushFailed { push, reason } if push == id => watch.outcome = Some(Err(invalid!("{reason}"))),
                Event::Hook { item, router, state } if is_watched(item) => {
                    _ = watch.stored.insert(router.clone(), state.clone())
                }
                Event::Refused { item, .. } if is_watched(item) => {}
                _ => continue,
            }
            _ = watch.news.try_send(());
        }
    }

    fn watch(&mut self, push: PushId) -> (PushId, mpsc::Receiver<()>) {
        let (news, listener) = sync_channel(1);
        self.watches.insert(push, Watch { outcome: None, stored: BTreeMap::new(), news });
        (push, listener)
    }

    /// `None` until the push is signed.
    fn outlook(&self, push: PushId) -> Result<Option<Outlook>> {
        let (Some(watch), mesh) = (self.watches.get(&push), self.router.mesh()) else { return Ok(None) };
        let Some(signed) = watch.outcome.clone().transpose()? else { return Ok(None) };
        if signed.origin() != self.router.member().name {
            return Err(invalid!("this router has been renamed, and has signed the item again under its new name"));
        }
        let mut item = router::Item::new(mesh, &self.router.item_status(&signed));
        for name in signed.label().receivers.iter().filter(|name| mesh.find(name).is_none()) {
            item.receivers.insert(name.clone(), Receiver::new(Progress::Removed, &HookState::None));
        }
        for (name, hook) in &watch.stored {
            item.receivers.insert(name.clone(), Receiver::new(Progress::Stored, hook));
        }
        let convicted = self.router.convictions().map(|it| it.name().into()).collect();
        Ok(Some(Outlook { item, convicted, patience_ms: PATIENCE_STALLS * u64::from(mesh.params().stall_ms) }))
    }
}

/// The way from a request's thread to the daemon's.
#[derive(Clone)]
pub struct Sessions {
    pub jobs: Sender<Job>,
    pub waker: Waker,
}

fn result_of<T>(answers: mpsc::Receiver<Result<T>>) -> Result<T> {
    answers.recv().map_err(|_| Error::new(ErrorKind::System, "the daemon is stopping"))?
}

impl Sessions {
    fn post<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Served) -> Result<T> + Send + 'static,
    ) -> mpsc::Receiver<Result<T>> {
        let (answer, answers) = sync_channel(1);
        _ = self.jobs.send(Box::new(move |served| _ = answer.send(work(served))));
        self.waker.wake();
        answers
    }

    fn call<T: Send + 'static>(&self, work: impl FnOnce(&mut Served) -> Result<T> + Send + 'static) -> Result<T> {
        result_of(self.post(work))
    }

    fn take_pieces(&self, push: PushId, connection: &mut Connection) -> Result<()> {
        connection.answer(&())?;
        let mut written = Vec::new();
        loop {
            let piece = connection.receive_piece()?;
            if piece.is_empty() || written.len() == PIECES_AHEAD {
                written.drain(..).try_for_each(result_of)?;
            }
            if piece.is_empty() {
                return self.call(move |served| served.router.end_push(push));
            }
            written.push(self.post(move |served| served.router.write_push(push, &piece)));
        }
    }

    /// Ends with an error when the client has seen enough, and hangs up.
    fn follow(&self, push: PushId, news: &mpsc::Receiver<()>, connection: &mut Connection) -> Result<()> {
        loop {
            _ = news.recv_timeout(PROGRESS_GAP);
            connection.answer(&self.call(move |served| served.outlook(push))?)?;
        }
    }

    fn forget(&self, push: PushId) {
        self.post(move |served| {
            served.router.cancel_push(push);
            served.watches.remove(&push);
            Ok(())
        });
    }

    fn push(&self, request: PushRequest, connection: &mut Connection) -> Result<()> {
        let (push, news) = self.call(move |served| {
            served.router.check_room(request.bytes, request.entries)?;
            served.router.begin_push(&request.label()).map(|push| served.watch(push))
        })?;
        let outcome = self.take_pieces(push, connection).and_then(|()| self.follow(push, &news, connection));
        self.forget(push);
        outcome
    }

    fn remove(&self, name: String, connection: &mut Connection) -> Result<()> {
        let (push, news) = self.call(move |served| served.router.remove(&name).map(|push| served.watch(push)))?;
        let outcome = self.follow(push, &news, connection);
        self.forget(push);
        outcome
    }

    fn confirm_hook(&self, origin: String) -> Result<()> {
        self.call(move |Served { router, hooks, .. }| {
            if hooks.confirm(router, &origin) { Ok(()) } else { Err(invalid!("no hook is running for {origin}")) }
        })?;
        while !self.call(|served| Ok(served.router.is_saved()))? {
            std::thread::sleep(SAVING_GAP);
        }
        self.call(|served| served.router.check_saved())
    }

    fn serve(&self, connection: &mut Connection) -> Result<()> {
        match connection.request()? {
            Request::Status => connection.answer(&self.call(|served| Ok(served.status()))?),
            Request::Overview => connection.answer(&self.call(|served| Ok(NetworkGraph::new(&served.router)))?),
            Request::Push(request) => self.push(request, connection),
            Request::Remove(name) => self.remove(name, connection),
            Request::DropOrphans(origin) => {
                connection.answer(&self.call(move |served| Ok(served.router.drop_orphans(origin.as_deref())))?)
            }
            Request::HookDone(origin) => connection.answer(&self.confirm_hook(origin)?),
        }
    }

    /// Serves requests for as long as the process lives.
    pub fn open(self, listener: UnixListener) -> Result<()> {
        let accept = move || {
            for stream in listener.incoming() {
                let sessions = self.clone();
                let serve = move |mut connection| {
                    sessions.serve(&mut connection).unwrap_or_else(|cause| connection.refuse(&cause))
                };
                if stream
                    .and_then(|stream| std::thread::Builder::new().spawn(move || serve(Connection::new(stream))))
                    .is_err()
                {
                    std::thread::sleep(PROGRESS_GAP);
                }
            }
        };
        std::thread::Builder::new()
            .spawn(accept)
            .map(drop)
            .map_err(|cause| Error::new(ErrorKind::System, cause.to_string()))
    }
}
