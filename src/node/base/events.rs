//! What waits for the application: its unread events, and its log.

use super::bounds::UNREAD_EVENTS;
use super::event::Event;
use super::options::Log;
use std::collections::VecDeque;

pub(crate) struct Events {
    unread: VecDeque<Event>,
    log: Option<Log>,
}

impl Events {
    pub fn new(log: Option<Log>) -> Self {
        Self { unread: VecDeque::new(), log }
    }

    /// Queues an event that the application must not miss.
    pub fn push(&mut self, event: Event) {
        self.unread.push_back(event);
    }

    /// Queues an event of a kind that can repeat without end, unless too many are unread.
    pub fn notify(&mut self, event: Event) {
        if self.unread.len() < UNREAD_EVENTS {
            self.push(event);
        }
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.unread.pop_front()
    }

    /// Takes back an [`Event::Rewind`] that has not been read.
    pub fn cancel_rewind(&mut self) {
        self.unread.retain(|event| !matches!(event, Event::Rewind { .. }));
    }

    /// Writes a line about the node with this name.
    pub fn log(&mut self, name: &str, line: core::fmt::Arguments) {
        if let Some(log) = &mut self.log {
            log(&format!("{name}: {line}"));
        }
    }
}
