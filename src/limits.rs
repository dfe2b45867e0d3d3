//! Hard limits. Each is checked before the allocation that it bounds.

/// Data bytes in a block.
pub const BLOCK_SIZE: usize = 1 << 20;
/// Blocks in a generation, over all sources.
pub const GENERATION_SIZE: usize = 256;
/// Data bytes in a generation, over all sources.
pub const GENERATION_BYTES: usize = 64 << 20;
/// Generations that a source keeps open.
pub const WINDOW: usize = 256;
/// Sources in a network.
pub const SOURCES: usize = 16;
/// Nodes in a manifest.
pub const NODES: usize = 4096;
/// Links in a manifest, lanes included.
pub const LINKS: usize = 65536;
/// Lanes on one link.
pub const LANES: usize = 16;
/// Inputs of one node, lanes included.
pub const INPUTS: usize = 512;
/// Statements under one seal.
pub const BURST: usize = 64;
/// Convictions that one frame or status may name.
pub const CONVICTIONS: usize = 64;
/// Announced certificates that a node keeps.
pub const CERTIFICATES: usize = 1024;
/// Rounds of a lane that one status can confirm out of order, and the most that `max_rounds` can ask for.
pub const HELD_ROUNDS: usize = 256;
/// Rounds that a node holds per lane, as frames or as open challenges. They fill a gigabit with a round trip of 80 ms.
pub(crate) const WIDEST_WINDOW: usize = 512;
/// Bytes in a name, an address or an attribute.
pub const NAME: usize = 120;
/// Attributes in a certificate, and attribute rules in a policy.
pub const ATTRIBUTES: usize = 16;
/// Bytes in a key file.
pub const KEY_FILE: usize = 64 << 10;
/// Bytes in a network file.
pub const NETWORK_FILE: usize = 8 << 20;
/// Bytes in a manifest.
pub const MANIFEST: usize = 32 << 20;
/// Bytes in a message.
pub const MESSAGE: usize = 2 << 20;
/// Bytes of evidence.
pub const EVIDENCE: usize = 8 << 20;
/// Bytes in a sigma that is a coding vector.
pub(crate) const SIGMA: usize = 1 + 32 * GENERATION_SIZE;
/// Convictions that a node keeps: one for each node that a manifest can list.
pub(crate) const CONVICTIONS_KEPT: usize = NODES;
/// Bytes in a datagram of a QUIC link: what an Ethernet frame leaves after the IPv6 and UDP headers.
pub(crate) const QUIC_DATAGRAM: usize = 1452;
/// Blocks in a generation under `check = "hashes"`. An alarm has a vector for each.
pub const HASHED_GENERATION_SIZE: usize = 64;
/// Under that check: bytes in all the inputs of one node, with their helpers. The evidence of a trace holds them all.
pub const TRACED_BYTES: usize = 3 << 20;
/// Barred links and convicted nodes that a descriptor names.
pub const BARS: usize = 64;
/// Traces that a source keeps open: one under way, and those that may still get a late answer.
pub const TRACES: usize = 4;

/// Routers in a mesh.
pub const ROUTERS: usize = 1024;
/// Routers in a mesh file that is only planned.
pub const PLANNED_ROUTERS: usize = 4096;
/// Links in a mesh.
pub const MESH_LINKS: usize = 16384;
/// Data bytes in a block of a mesh's flow.
pub const MESH_BLOCK_SIZE: usize = 256 << 10;
/// Bytes in an item.
pub const ITEM: u64 = 16 << 30;
/// Versions and open hand-overs that one origin has at once.
pub const ITEMS_PER_ORIGIN: usize = 16384;
/// The latest removals of one origin that routers remember.
pub const REMOVALS: usize = 4096;
/// Levels in a folder.
pub const FOLDER_DEPTH: usize = 64;
/// Files and folders in a folder, on all its levels.
pub const FOLDER_ENTRIES: usize = 200_000;
/// Bytes in the list of an item's files and chunks.
pub(crate) const INDEX: usize = 64 << 20;
/// Bytes in a chunk.
pub(crate) const CHUNK: usize = 64 << 10;
/// Neighbours that a router finds, besides those that the manifest lists.
pub const FOUND_NEIGHBOURS: usize = 64;
/// Bytes in a message between two routers.
pub(crate) const MESH_MESSAGE: usize = 4 << 20;
