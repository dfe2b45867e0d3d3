extern crate self as snc;

#[path = "../../src/field/mod.rs"]
pub mod field;
#[cfg(test)]
#[path = "../suite/field.rs"]
mod tests;
