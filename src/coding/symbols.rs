//! Cuts a generation's bytes into blocks of symbols.
//!
//! The data is spread evenly over the blocks. The descriptor carries the exact length, so there is no padding mark
//! that data could be mistaken for.

use crate::field::Element;

fn block_len(length: usize, blocks: usize) -> usize {
    length.div_ceil(blocks.max(1)).max(1)
}

/// Cuts `data` into `blocks` blocks, at `width` data bytes per symbol. Symbols past the data are left out.
pub fn to_blocks(data: &[u8], blocks: usize, width: usize) -> Vec<Vec<Element>> {
    let mut chunks = data.chunks(block_len(data.len(), blocks));
    let symbols = |block: &[u8]| match (width, block.as_chunks::<31>()) {
        // A width that the compiler knows turns each copy into a few moves.
        (31, (whole, rest)) => {
            whole.iter().map(|s| Element::from_le(s)).chain(rest.chunks(31).map(Element::from_le)).collect()
        }
        _ => block.chunks(width).map(Element::from_le).collect(),
    };
    (0..blocks).map(|_| symbols(chunks.next().unwrap_or_default())).collect()
}

/// Undoes [`to_blocks`] for `length` bytes of data.
pub fn from_blocks(blocks: &[Vec<Element>], length: usize, width: usize) -> Vec<u8> {
    let block_len = block_len(length, blocks.len());
    let mut data = Vec::with_capacity(block_len * blocks.len() + 2 * 32);
    for (i, block) in blocks.iter().enumerate() {
        for symbol in block.iter().take(block_len.div_ceil(width)) {
            data.extend_from_slice(&symbol.to_le());
            data.truncate(data.len() - (32 - width));
        }
        data.resize((i + 1) * block_len, 0);
    }
    data.truncate(length);
    data
}
