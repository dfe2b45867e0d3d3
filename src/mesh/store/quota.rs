//! How much of the store each origin may take, and how much it may have the router write.

use crate::Result;
use crate::bucket::Bucket;
use crate::mesh::catalog::OriginKey;
use std::collections::BTreeMap;

/// One origin's items may fill the quota this often at once, and this often again in a day. Flash wears out.
const FILLS: u64 = 64;
const DAY_SECONDS: u64 = 86_400;
/// Writes are counted in kibibytes. No disk comes near this many.
const MOST_KIB: u64 = 1 << 40;

pub(super) struct Quota {
    pub limit: u64,
    pub senders: u64,
    used: BTreeMap<OriginKey, u64>,
    writes: BTreeMap<OriginKey, Bucket>,
}

impl Quota {
    pub fn new(limit: u64) -> Self {
        Self { limit, senders: 1, used: BTreeMap::new(), writes: BTreeMap::new() }
    }

    pub fn used(&self) -> u64 {
        self.used.values().sum()
    }

    pub fn room(&self) -> u64 {
        self.limit.saturating_sub(self.used())
    }

    /// Fails unless the origin has room for this many more bytes. Half of the quota is set aside in equal parts for the
    /// senders, and half is for whoever comes first.
    pub fn check(&self, origin: OriginKey, bytes: u64) -> Result<()> {
        let share = self.limit / 2 / self.senders.max(1);
        let own = self.used.get(&origin).copied().unwrap_or(0).saturating_add(bytes);
        let others =
            self.used.iter().filter(|(other, _)| **other != origin).map(|(_, used)| used.saturating_sub(share));
        let fits = own <= share || (own - share).saturating_add(others.sum()) <= self.limit - share * self.senders;
        ensure!(
            fits,
            Limit,
            "no space: {bytes} more bytes do not fit this origin's part of the quota of {}",
            self.limit
        );
        Ok(())
    }

    /// Counts bytes that are about to be written, unless the origin has had too many written of late.
    pub fn spend_writes(&mut self, origin: OriginKey, bytes: u64, now: u64) -> Result<()> {
        let most = (self.limit / 1024).saturating_mul(FILLS).clamp(1, MOST_KIB);
        let writes = self.writes.entry(origin).or_insert_with(|| Bucket::new(most, most.div_ceil(DAY_SECONDS)));
        let kib = bytes.div_ceil(1024);
        ensure!(writes.has(kib, now), Limit, "this origin has filled the quota {FILLS} times of late, and must wait");
        writes.spend(kib, now);
        Ok(())
    }

    /// Changes what something counts as, from `charged` to `bytes`.
    pub fn charge(&mut self, origin: OriginKey, charged: &mut u64, bytes: u64) {
        let used = self.used.entry(origin).or_default();
        *used = *used - core::mem::replace(charged, bytes) + bytes;
        if *used == 0 {
            self.used.remove(&origin);
        }
    }
}
