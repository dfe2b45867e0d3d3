//! The public keys that an authority collects before it signs either kind of manifest.

use crate::Result;
use crate::crypto::{KeyValidator, PublicKey, Suite};
use crate::manifest::{Member, Profile};
use std::collections::BTreeMap;

pub(super) struct Keys {
    suite: Suite,
    by_name: BTreeMap<String, PublicKey>,
    validator: KeyValidator,
}

impl Keys {
    pub fn new(suite: Suite) -> Self {
        Self { suite, by_name: BTreeMap::new(), validator: KeyValidator::default() }
    }

    pub fn check_authority(&mut self, key: &PublicKey) -> Result<()> {
        self.validator.validate(self.suite, key).map_err(|cause| cause.at("the authority"))
    }

    /// Validates a node's key and records it.
    pub fn set(&mut self, name: &str, key: &PublicKey) -> Result<()> {
        self.validator.validate(self.suite, key).map_err(|cause| cause.at(name))?;
        // One key under two names would count twice towards a threshold.
        if let Some((other, _)) = self.by_name.iter().find(|(other, known)| *other != name && *known == key) {
            return Err(error!(Key, "{name:?} and {other:?} have the same key; each needs its own"));
        }
        self.by_name.insert(name.into(), key.clone());
        Ok(())
    }

    pub fn member(&self, profile: &Profile) -> Result<Member> {
        let key =
            self.by_name.get(&profile.name).ok_or_else(|| error!(Key, "node {:?} has no key yet", profile.name))?;
        Ok(Member { profile: profile.clone(), key: key.clone() })
    }
}
