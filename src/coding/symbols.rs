//! Cuts a generation's bytes into blocks of symbols.
//!
//! The data is spread evenly over the blocks. The descriptor carries the exact length, so there is no padding mark
//! that data could be mistaken for.

use crate::field::Element;
use alloc::vec::Vec;

/// The bytes in each of the `blocks` blocks of a generation of `length` bytes.
pub fn block_len(length: usize, blocks: usize) -> usize {
    length.div_ceil(blocks.max(1)).max(1)
}

/// One block's symbols, at `width` data bytes each.
pub(super) fn to_symbols(block: &[u8], width: usize) -> Vec<Element> {
    match (width, block.as_chunks::<31>()) {
        // A width that the compiler knows turns each copy into a few moves.
        (31, (whole, rest)) => {
            whole.iter().map(|s| Element::from_le(s)).chain(rest.chunks(31).map(Element::from_le)).collect()
        }
        _ => block.chunks(width).map(Element::from_le).collect(),
    }
}

/// Appends exactly `len` bytes: the lowest `width` of each symbol, and zeros for missing symbols.
pub(super) fn append_block(out: &mut Vec<u8>, symbols: &[Element], len: usize, width: usize) {
    let end = out.len() + len;
    for symbol in symbols.iter().take(len.div_ceil(width)) {
        out.extend_from_slice(&symbol.to_le());
        out.truncate(out.len() - (32 - width));
    }
    out.resize(end, 0);
}

/// Cuts `data` into `blocks` blocks, at `width` data bytes per symbol. Symbols past the data are left out.
pub fn to_blocks(data: &[u8], blocks: usize, width: usize) -> Vec<Vec<Element>> {
    let mut chunks = data.chunks(block_len(data.len(), blocks));
    (0..blocks).map(|_| to_symbols(chunks.next().unwrap_or_default(), width)).collect()
}

/// Undoes [`to_blocks`] for `length` bytes of data.
pub fn from_blocks(blocks: &[Vec<Element>], length: usize, width: usize) -> Vec<u8> {
    let block_len = block_len(length, blocks.len());
    let mut data = Vec::with_capacity(block_len * blocks.len() + 2 * 32);
    for block in blocks {
        append_block(&mut data, block, block_len, width);
    }
    data.truncate(length);
    data
}
