//! Which link failed, and which is the bottleneck. Each node seals an account, and one pure function reads them.
//!
//! `docs/spec/blame.md` has the rules.

pub mod books;
pub mod finding;
mod inquiry;
#[cfg(test)]
mod model;
pub mod verdicts;
