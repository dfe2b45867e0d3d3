//! Manifests and certificates. Each record ends before the fields for transports, rates and absent parents.

use crate::codec::{Reader, VERSION_1};
use crate::manifest::{Contents, Manifest, Member, Params, Rates, Transport};
use crate::{Result, limits};
use alloc::sync::Arc;

impl Contents {
    pub(crate) fn read_v1(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            params: Params { transport: Transport::Plain, ..Params::read_start(reader)? },
            members: reader.list(limits::NODES, "nodes", |reader| Member::read_start(reader).map(Arc::new))?,
            links: Self::read_links(reader)?,
            rates: Rates::default(),
        })
    }
}

impl Manifest {
    /// Fails for a manifest of version 1, and says how to go on with the same keys.
    pub(crate) fn check_runnable(&self) -> Result<()> {
        let certificates = if self.params().dynamic { ", and certify each relay again with `snc certify`" } else { "" };
        ensure!(
            self.version() > VERSION_1,
            Unsupported,
            "the manifest has version 1, which nodes do not run; sign it again with the same keys: \
             `snc manifest NETWORK.toml --keys nodes --authority authority.key --out NEW.snc`{certificates}"
        );
        Ok(())
    }
}
