//! The owner's entropy and log, which the router shares with its flows.

use crate::Result;
use crate::crypto::Entropy;
use crate::node::Log;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone)]
pub(crate) struct SharedEntropy(Arc<Mutex<Box<dyn Entropy>>>);

impl SharedEntropy {
    pub fn new(entropy: Box<dyn Entropy>) -> Self {
        Self(Arc::new(entropy.into()))
    }
}

impl Entropy for SharedEntropy {
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).fill(bytes)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Logger(Arc<Mutex<Option<Log>>>);

impl Logger {
    pub fn new(log: Option<Log>) -> Self {
        Self(Arc::new(log.into()))
    }

    pub fn write(&self, line: core::fmt::Arguments) {
        if let Some(log) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            log(&line.to_string());
        }
    }
}
