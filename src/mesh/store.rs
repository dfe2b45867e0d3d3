//! Where a router keeps things. The caller supplies it, since the library opens no file.

use super::item::Item;
use crate::Result;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Named runs of bytes, which outlast the router. Names have lower-case letters, digits and hyphens.
pub trait Store: Send {
    /// The names of all that it has.
    fn list(&mut self) -> Result<Vec<String>>;

    /// Reads from `offset` on, and returns how many bytes there were. That is less than `out` holds only at the end,
    /// and zero for a name that it does not have.
    fn read(&mut self, name: &str, offset: u64, out: &mut [u8]) -> Result<usize>;

    /// Writes at `offset`, and makes the name if it is new. A power cut may lose this.
    fn write(&mut self, name: &str, offset: u64, bytes: &[u8]) -> Result<()>;

    /// Replaces all under the name in one step, so that it outlasts a power cut.
    fn save(&mut self, name: &str, bytes: &[u8]) -> Result<()>;

    /// Removes the name, if it has it.
    fn remove(&mut self, name: &str) -> Result<()>;

    /// Makes what was written under the name outlast a power cut. If it is an item that has been `received`, also
    /// puts that where its users expect it, in one step. Returns false to be called again shortly.
    fn finish(&mut self, name: &str, received: Option<&Item>) -> Result<bool>;
}

/// A store in memory. Its clones share their contents, so a router can be started again on one.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<BTreeMap<String, Vec<u8>>>>);

impl MemoryStore {
    fn contents(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for MemoryStore {
    fn list(&mut self) -> Result<Vec<String>> {
        Ok(self.contents().keys().cloned().collect())
    }

    fn read(&mut self, name: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let contents = self.contents();
        let rest = contents.get(name).and_then(|bytes| bytes.get(usize::try_from(offset).ok()?..)).unwrap_or_default();
        let len = rest.len().min(out.len());
        out[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write(&mut self, name: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut contents = self.contents();
        let held = contents.entry(name.into()).or_default();
        let end = usize::try_from(offset).unwrap_or(usize::MAX).saturating_add(bytes.len());
        held.try_reserve(end.saturating_sub(held.len()))
            .map_err(|_| error!(Limit, "there is no memory for {end} bytes"))?;
        held.resize(held.len().max(end), 0);
        held[end - bytes.len()..end].copy_from_slice(bytes);
        Ok(())
    }

    fn save(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.contents().insert(name.into(), bytes.to_vec());
        Ok(())
    }

    fn remove(&mut self, name: &str) -> Result<()> {
        self.contents().remove(name);
        Ok(())
    }

    fn finish(&mut self, _: &str, _: Option<&Item>) -> Result<bool> {
        Ok(true)
    }
}

/// All that is under a name, up to the longest record.
pub(super) fn load(store: &mut dyn Store, name: &str) -> Result<Vec<u8>> {
    const STEP: usize = 16 << 10;
    let mut bytes = Vec::new();
    while bytes.len() <= crate::limits::MESH_MESSAGE {
        let start = bytes.len();
        bytes.resize(start + STEP, 0);
        let len = store.read(name, start as u64, &mut bytes[start..])?.min(STEP);
        bytes.truncate(start + len);
        if len < STEP {
            break;
        }
    }
    Ok(bytes)
}
