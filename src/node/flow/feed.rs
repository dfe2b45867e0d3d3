//! The calls with which a source's owner gives it data. Each fails at any other node.

use super::Flow;
use crate::Result;
use crate::node::epoch::Epoch;
use crate::node::roles::source::Source;

fn source_of<'a>(source: &'a mut Option<Source>, epoch: &Epoch) -> Result<&'a mut Source> {
    source.as_mut().ok_or_else(|| error!(State, "{:?} is not a source", epoch.member().name))
}

impl Flow {
    pub fn source(&mut self) -> Result<&mut Source> {
        source_of(&mut self.source, &self.epoch)
    }

    /// Changes the source, and has the next step act on that.
    pub fn tell_source(&mut self, change: impl FnOnce(&mut Source)) -> Result<()> {
        change(self.source()?);
        self.timers.wake();
        Ok(())
    }

    pub fn start(&mut self, transmission: u64) -> Result<()> {
        source_of(&mut self.source, &self.epoch)?.start(&self.epoch.manifest, transmission)?;
        self.events.cancel_rewind();
        self.timers.wake();
        Ok(())
    }

    /// Takes as much data as the window has room for, and returns how much.
    pub fn write(&mut self, data: &[u8]) -> Result<usize> {
        let source = source_of(&mut self.source, &self.epoch)?;
        let taken = source.write(&self.epoch, &mut *self.conduct, data, self.timers.now)?;
        if taken > 0 {
            self.timers.wake();
        }
        Ok(taken)
    }
}
