//! What must outlast the store: the newest manifest, convictions, and the latest item that came under each name.

use super::journal::{Journal, Key, Table, kind, of_kind};
use super::storage::{Found, Storage};
use crate::Result;
use crate::codec::{Reader, VERSION_3, Writer};
use crate::crypto::{Digest, Hasher, PublicKey, Suite};
use crate::manifest::Mesh;
use crate::mesh::catalog::Item;
use std::collections::BTreeMap;
use std::sync::Arc;

const MANIFEST: Key = Key::new(kind::MANIFEST, [0; 16]);
const BARS: Key = Key::new(kind::BARS, [0; 16]);
const NUMBER: Key = Key::new(kind::NUMBER, [0; 16]);

/// What a router remembers of a name, or of a hand-over. It has the signed item, so the router can show a neighbour,
/// or the origin itself, why it refuses an earlier one.
#[derive(Clone)]
pub(super) struct Mark {
    pub item: Arc<Item>,
    pub content: Digest,
    /// Whether its hook has succeeded, or it needs none.
    pub is_applied: bool,
    /// Whether this router has signed it, under whatever name and key.
    pub is_own: bool,
    /// The name that it got in its origin's folder.
    pub target: String,
}

impl Mark {
    /// Of a removal, or of the end of hand-overs.
    pub fn of_end(item: &Arc<Item>, is_own: bool) -> Self {
        Self { item: item.clone(), content: Digest::default(), is_applied: true, is_own, target: String::new() }
    }

    fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::bare(VERSION_3, Suite::Ed25519);
        writer.bytes(&self.item.bytes).digest(&self.content).uint(self.is_applied).uint(self.is_own);
        writer.bytes(self.target.as_bytes());
        writer.out
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader { version: VERSION_3, suite: Suite::Ed25519, rest: bytes };
        let (item, content) = (Item::peek(reader.bytes()?)?, reader.digest()?);
        let (is_applied, is_own) = (reader.flag()?, reader.flag()?);
        Ok(Self { item, content, is_applied, is_own, target: String::from_utf8_lossy(reader.bytes()?).into() })
    }
}

/// A hand-over is known by its root, which stays the same when it is signed again.
fn mark_id(item: &Item) -> [u8; 16] {
    if item.label().once { item.contents().root.prefix() } else { item.slot.prefix() }
}

#[derive(Default)]
pub(super) struct Marks(BTreeMap<[u8; 16], Mark>);

impl Marks {
    pub fn load(state: &Table) -> Self {
        Self(of_kind(state, kind::MARK).filter_map(|(key, value)| Some((key.id, Mark::decode(value).ok()?))).collect())
    }

    /// That of the item's name, or of this very hand-over.
    pub fn get(&self, item: &Item) -> Option<&Mark> {
        self.0.get(&mark_id(item))
    }

    pub fn of_slot(&self, slot: &Digest) -> Option<&Mark> {
        self.0.get(&slot.prefix())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Mark> {
        self.0.values()
    }

    pub fn set(&mut self, journal: &mut Journal, mark: Mark) {
        let id = mark_id(&mark.item);
        journal.put(Key::new(kind::MARK, id), mark.encode());
        self.0.insert(id, mark);
    }

    pub fn remove(&mut self, journal: &mut Journal, item: &Item) {
        if self.0.remove(&mark_id(item)).is_some() {
            journal.remove(Key::new(kind::MARK, mark_id(item)));
        }
    }
}

impl Found {
    fn in_both(&self, kind: u8) -> impl Iterator<Item = &Vec<u8>> {
        of_kind(&self.state, kind).chain(of_kind(&self.items, kind)).map(|(_, value)| value)
    }

    /// The latest of the manifest that is given and those that earlier lives have stored.
    pub fn latest_manifest(&self, given: Arc<Mesh>) -> Result<Arc<Mesh>> {
        let mut latest = given;
        for stored in self.in_both(kind::MANIFEST).filter_map(|bytes| Mesh::open_unpinned(bytes).ok()) {
            let advice = "give each mesh its own";
            ensure!(
                stored.identity() == latest.identity(),
                State,
                "the store or the state belongs to another mesh; {advice}"
            );
            if stored.check_successor(&latest).is_err() && stored.params().epoch != latest.params().epoch {
                latest = stored;
            }
        }
        Ok(latest)
    }

    /// Whether both journals have this manifest.
    pub fn has_manifest(&self, mesh: &Mesh) -> bool {
        self.in_both(kind::MANIFEST).filter(|bytes| *bytes == mesh.bytes()).count() == 2
    }

    /// Each with whether both journals have it.
    pub fn verdicts(&self) -> BTreeMap<&[u8], bool> {
        let mut verdicts = BTreeMap::new();
        for verdict in self.in_both(kind::VERDICT) {
            verdicts.entry(&verdict[..]).and_modify(|is_in_both| *is_in_both = true).or_insert(false);
        }
        verdicts
    }

    pub fn bars(&self) -> Vec<u8> {
        self.state.get(&BARS).cloned().unwrap_or_default()
    }

    /// What [`Storage::save_number`] was given last.
    pub fn number(&self) -> u64 {
        self.state.get(&NUMBER).and_then(|bytes| bytes.first_chunk()).map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    pub(super) fn add_manifest(&mut self, bytes: Vec<u8>) {
        self.items.entry(MANIFEST).or_insert(bytes);
    }

    pub(super) fn add_verdict(&mut self, key: &PublicKey, verdict: Vec<u8>) {
        self.items.entry(verdict_key(key)).or_insert(verdict);
    }
}

fn verdict_key(key: &PublicKey) -> Key {
    Key::new(kind::VERDICT, Hasher::new(Suite::Ed25519, "key-name").bytes(key.der()).finish().prefix())
}

impl Storage {
    fn save_in_both(&mut self, key: Key, value: Vec<u8>) {
        self.items.put(key, value.clone());
        self.state.put(key, value);
        self.ticket();
    }

    pub fn save_manifest(&mut self, mesh: &Mesh) {
        self.save_in_both(MANIFEST, mesh.bytes().into());
    }

    pub fn save_verdict(&mut self, key: &PublicKey, verdict: Vec<u8>) {
        self.save_in_both(verdict_key(key), verdict);
    }

    pub fn save_bars(&mut self, bars: Vec<u8>) {
        self.state.put(BARS, bars);
        self.ticket();
    }

    /// Saves a number that this router has given an item.
    pub fn save_number(&mut self, number: u64) {
        self.state.put(NUMBER, number.to_le_bytes().into());
    }
}
