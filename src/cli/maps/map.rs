//! A map as it was read, in whichever format.

pub struct Place {
    pub id: String,
    pub label: String,
    pub is_online: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Works {
    BothWays,
    /// From its first end to its second.
    OneWay,
    Not,
}

pub struct Edge {
    pub ends: [String; 2],
    pub works: Works,
    pub kbit: Option<u32>,
}

/// A map as it was read.
#[derive(Default)]
pub struct Map {
    pub places: Vec<Place>,
    pub edges: Vec<Edge>,
}
