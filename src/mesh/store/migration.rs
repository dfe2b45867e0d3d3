//! Opens a store of format 1, which had a file in `.snc` for each record.
//!
//! Its records are copied into the journals, and removed once those are safe. No item moves, so this needs no room, and
//! can be killed and begun again at any moment.

use super::holdings::Holdings;
use super::journal::read_all;
use super::replica::Replica;
use super::state::Mark;
use super::storage::{Found, PRIVATE, Storage};
use crate::Result;
use crate::manifest::Mesh;
use crate::mesh::catalog::Item;
use crate::mesh::topology::judge;

/// The name of a replica, from its 32 hexadecimal digits.
fn parse_name(digits: &str) -> Option<[u8; 16]> {
    u128::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 32).map(u128::to_be_bytes)
}

impl Storage {
    fn read_old(&mut self, name: &str) -> Vec<u8> {
        read_all(&mut *self.store, &format!("{PRIVATE}/{name}")).unwrap_or_default()
    }

    /// Adds the manifest and the convictions of format 1 to what was found.
    pub fn migrate_trust(&mut self, found: &mut Found) -> Result<()> {
        let Ok(mesh) = Mesh::open_unpinned(&self.read_old("manifest")) else { return Ok(()) };
        found.add_manifest(mesh.bytes().into());
        for name in self.store.list(PRIVATE)?.into_iter().filter(|name| name.starts_with("conviction-")) {
            if let Ok(Ok(conviction)) = judge(&mesh, &self.read_old(&name)) {
                found.add_verdict(conviction.key(), conviction.verdict());
            }
        }
        Ok(())
    }
}

impl Holdings {
    /// Takes over the items of format 1, and has all its records removed after the next flush.
    pub(super) fn migrate_items(&mut self) -> Result<()> {
        let (mut names, mut found) = (self.storage.store.list(PRIVATE)?, Vec::new());
        for name in &names {
            if let Some((kind @ ("item" | "kept"), digits)) = name.split_once('-')
                && let Some(id) = parse_name(digits)
                && let Ok(item) = Item::peek(&self.storage.read_old(name))
            {
                found.push((item, kind == "kept", id));
            }
        }
        crate::order::sort_by_key(&mut found, |(item, is_kept, _)| (item.version, !is_kept));
        for (item, is_kept, id) in found {
            if self.replicas.find(&item).is_none() {
                self.migrate_item(Replica::new(item, id, false), is_kept)?;
            }
        }
        let is_old = |name: &String| {
            ["manifest", "life-1"].contains(&&name[..])
                || ["item-", "kept-", "conviction-", "temporary-"].iter().any(|it| name.starts_with(it))
        };
        names.retain(is_old);
        // Evidence can be judged only while its manifest is there, and the trash is emptied from its end.
        crate::order::sort_by_key(&mut names, |name| name != "manifest");
        for name in names {
            self.storage.discard_after_flush(format!("{PRIVATE}/{name}"));
        }
        Ok(())
    }

    /// A file that was stored had two paths, and keeps only the one among the origin's items.
    fn migrate_item(&mut self, mut replica: Replica, is_kept: bool) -> Result<()> {
        let item = replica.item.clone();
        replica.is_own = item.origin() == self.me.name() || item.is_signed_by(self.me.key.public());
        replica.is_resumed = true;
        if is_kept && !replica.is_own {
            replica.target = Some(item.name().into());
            replica.is_in_place = self.storage.store.about(&replica.public_path())?.is_some();
            replica.is_staged = item.is_packed() || !replica.is_in_place;
            if self.marks.get(&item).is_none_or(|mark| mark.item.version < item.version) {
                let (content, target) = (item.contents().root, item.name().into());
                self.marks
                    .set(&mut self.storage.state, Mark { item, content, is_applied: true, is_own: false, target });
            }
        }
        replica.save(&mut self.storage.items);
        self.resume(replica);
        Ok(())
    }
}
