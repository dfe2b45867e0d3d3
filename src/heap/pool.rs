//! A heap in regions that the program's allocator gives.
//!
//! It keeps its regions while any handle lives. So a node that has warmed up calls the program's allocator no more, and
//! no other task can take the room that a call has checked for.
#![allow(unsafe_code)]

use super::{Need, SPARE, Supplier};
use crate::ErrorKind;
use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering};
use rlsf::{GRANULARITY, Tlsf};

/// The free lists have this many sizes between two powers of two, and a search rounds up to one of them.
const SIZE_STEPS: usize = 16;
/// Blocks go up to `GRANULARITY` times two to this power.
const DOUBLINGS: usize = if cfg!(target_os = "none") { 20 } else { 26 };

/// The start of a region.
struct Region {
    next: *mut Region,
}

struct Pool {
    supplier: Option<Supplier>,
    blocks: Tlsf<'static, u32, u16, DOUBLINGS, SIZE_STEPS>,
    regions: *mut Region,
    /// Blocks in use, and calls under way.
    users: usize,
}

// SAFETY: the pool owns its regions, and the header says that the allocator runs on whichever thread calls.
unsafe impl Send for Pool {}

fn piece(bytes: usize) -> Option<Layout> {
    Layout::from_size_align(bytes.max(size_of::<usize>()), align_of::<usize>()).ok()
}

impl Pool {
    const EMPTY: Self = Self { supplier: None, blocks: Tlsf::new(), regions: ptr::null_mut(), users: 0 };

    /// Asks the program for a region that holds such a block.
    fn grow(&mut self, layout: Layout) -> Option<()> {
        let supplier = self.supplier.as_ref()?;
        let padded = layout.size().checked_add(layout.align() + 4 * GRANULARITY)?;
        let size = padded.checked_add(padded / SIZE_STEPS + GRANULARITY)?.max(supplier.region_size);
        // SAFETY: the program vouches for its function, and for `size` bytes that are aligned for a pointer.
        unsafe {
            let region = NonNull::new((supplier.allocate)(supplier.context, size))?.cast::<Region>();
            region.write(Region { next: self.regions });
            self.regions = region.as_ptr();
            let rest = NonNull::slice_from_raw_parts(region.add(1).cast(), size - size_of::<Region>());
            self.blocks.insert_free_block_ptr(rest).map(drop)
        }
    }

    fn take(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let block =
            self.blocks.allocate(layout).or_else(|| self.grow(layout).and_then(|()| self.blocks.allocate(layout)))?;
        self.users += 1;
        Some(block)
    }

    /// # Safety
    /// The block came from [`Pool::take`] with this alignment.
    unsafe fn give_back(&mut self, block: NonNull<u8>, align: usize) {
        // SAFETY: passed on from the caller.
        unsafe { self.blocks.deallocate(block, align) };
        self.leave();
    }

    /// Takes the pieces, and gives them back. Each holds the address of the one before.
    fn has_room(&mut self, need: &Need) -> bool {
        let (mut taken, mut next, mut last) = (0, need.largest, None);
        while taken < need.bytes
            && let Some(block) = piece(next).and_then(|layout| self.take(layout))
        {
            // SAFETY: a piece has the room and the alignment for a pointer.
            unsafe { block.cast::<Option<NonNull<u8>>>().write(last) };
            last = Some(block);
            taken += next;
            next = need.piece.min(need.bytes.saturating_sub(taken));
        }
        while let Some(block) = last {
            // SAFETY: it was taken and written above.
            unsafe {
                last = block.cast::<Option<NonNull<u8>>>().read();
                self.give_back(block, align_of::<usize>());
            }
        }
        taken >= need.bytes
    }

    /// Returns the regions to the program once nothing uses them.
    fn leave(&mut self) {
        self.users -= 1;
        let (0, Some(Supplier { release: Some(release), context, .. })) = (self.users, &self.supplier) else { return };
        self.blocks = Tlsf::new();
        while !self.regions.is_null() {
            let region = self.regions;
            // SAFETY: `grow` wrote the region's start, and no block in it is in use.
            unsafe {
                self.regions = (*region).next;
                release(*context, region.cast());
            }
        }
    }
}

#[cfg(not(target_os = "none"))]
fn with_pool<T>(work: impl FnOnce(&mut Pool) -> T) -> T {
    use std::sync::{Mutex, PoisonError};
    static POOL: Mutex<Pool> = Mutex::new(Pool::EMPTY);
    work(&mut POOL.lock().unwrap_or_else(PoisonError::into_inner))
}

/// With no operating system there is no lock to wait on, so the header asks for one call at a time.
#[cfg(target_os = "none")]
fn with_pool<T>(work: impl FnOnce(&mut Pool) -> T) -> T {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    static mut POOL: Pool = Pool::EMPTY;
    assert!(!IS_TAKEN.swap(true, Ordering::Acquire), "two tasks call snc at once");
    // SAFETY: the flag keeps every other user out.
    let result = work(unsafe { (&raw mut POOL).as_mut().unwrap_unchecked() });
    IS_TAKEN.store(false, Ordering::Release);
    result
}

static IS_SUPPLIED: AtomicBool = AtomicBool::new(false);
/// Blocks from the system's allocator could not be told from the pool's.
static HAS_USED_SYSTEM: AtomicBool = AtomicBool::new(false);

pub(super) fn is_supplied() -> bool {
    cfg!(target_os = "none") || IS_SUPPLIED.load(Ordering::Acquire)
}

pub(super) fn has_room(need: &Need) -> bool {
    with_pool(|pool| pool.has_room(need))
}

pub(super) fn has_spare(bytes: usize) -> bool {
    with_pool(|pool| {
        let block = piece(bytes).and_then(|layout| pool.blocks.allocate(layout));
        // SAFETY: the block has just been allocated.
        block.map(|block| unsafe { pool.blocks.deallocate(block, align_of::<usize>()) }).is_some()
    })
}

pub(crate) fn install(supplier: Supplier) -> Result<(), (ErrorKind, &'static str)> {
    with_pool(|pool| {
        if HAS_USED_SYSTEM.load(Ordering::Relaxed) || !pool.regions.is_null() {
            return Err((
                ErrorKind::State,
                "snc has taken memory already; give it the allocator before any other call",
            ));
        }
        pool.supplier = Some(supplier);
        IS_SUPPLIED.store(true, Ordering::Release);
        Ok(())
    })
}

/// A call under way. The pool keeps its regions meanwhile.
pub(crate) struct Call {
    uses_pool: bool,
}

impl Call {
    /// `None` if there is not even room for the text of an error.
    pub fn begin() -> Option<Self> {
        let call = Self { uses_pool: is_supplied() };
        if call.uses_pool {
            with_pool(|pool| pool.users += 1);
        }
        (!call.uses_pool || has_room(&SPARE.into())).then_some(call)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        if self.uses_pool {
            with_pool(Pool::leave);
        }
    }
}

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

// SAFETY: each block goes back to where it came from, since `install` fails once the system's allocator has been used.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        #[cfg(not(target_os = "none"))]
        if !is_supplied() {
            if !HAS_USED_SYSTEM.load(Ordering::Relaxed) {
                HAS_USED_SYSTEM.store(true, Ordering::Relaxed);
            }
            return unsafe { std::alloc::System.alloc(layout) };
        }
        with_pool(|pool| pool.take(layout)).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        #[cfg(not(target_os = "none"))]
        if !is_supplied() {
            return unsafe { std::alloc::System.dealloc(block, layout) };
        }
        with_pool(|pool| unsafe { pool.give_back(NonNull::new_unchecked(block), layout.align()) });
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        #[cfg(not(target_os = "none"))]
        if !is_supplied() {
            return unsafe { std::alloc::System.realloc(block, layout, size) };
        }
        with_pool(|pool| unsafe {
            let (block, new) = (NonNull::new_unchecked(block), Layout::from_size_align_unchecked(size, layout.align()));
            let moved = pool.blocks.reallocate(block, new);
            moved.or_else(|| pool.grow(new).and_then(|()| pool.blocks.reallocate(block, new)))
        })
        .map_or(ptr::null_mut(), NonNull::as_ptr)
    }
}
