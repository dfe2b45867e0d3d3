//! The library as a C program sees it: a shared object, loaded at run time, so that nothing is inlined into the timing.
#![allow(unsafe_code)]

use snc::ffi::{snc_event, snc_verdict};
use snc::sim::Testbed;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::path::Path;
use std::ptr::null_mut;

type Raw = *mut c_void;

macro_rules! library {
    ($($name:ident($($argument:ty),*);)* => $($free:ident),*) => {
        pub struct Library {
            $($name: unsafe extern "C" fn($($argument,)* Raw) -> u32,)*
            $($free: unsafe extern "C" fn(Raw),)*
        }

        impl Library {
            pub fn load(path: &Path) -> &'static Self {
                // SAFETY: the types are those of snc.h, and the library is never unloaded.
                unsafe {
                    let file = Box::leak(Box::new(libloading::Library::new(path).unwrap()));
                    Box::leak(Box::new(Self {
                        $($name: *file.get(stringify!($name)).unwrap(),)*
                        $($free: *file.get(stringify!($free)).unwrap(),)*
                    }))
                }
            }
        }
    };
}

library! {
    snc_manifest_open(*const u8, usize, *const u8, usize, Raw, *mut Raw);
    snc_key_from_pem(*const u8, usize, *mut Raw);
    snc_options_new(*mut Raw);
    snc_options_set(Raw, u32, u64);
    snc_node_new(Raw, Raw, Raw, *mut Raw);
    snc_node_receive(Raw, u64, *const u8, usize, u64);
    snc_node_poll_transmit(Raw, u64, *mut u64, *mut u8, usize, *mut usize);
    snc_node_poll_event(Raw, *mut snc_event);
    snc_node_write(Raw, *const u8, usize, *mut usize);
    snc_node_counter(Raw, u64, u32, *mut u64);
    snc_peer_new(Raw, Raw, Raw, *mut Raw);
    snc_peer_add_descriptor(Raw, *const u8, usize);
    snc_check_helper(Raw, *const u8, usize, *mut Raw, *mut snc_verdict);
    snc_verify_burst(Raw, *const Raw, usize, u32, *mut snc_verdict);
    snc_combine(Raw, *const Raw, usize, u64, u32, *mut Raw);
    snc_seal(Raw, *const Raw, usize);
    snc_draft_bytes(Raw, *mut u8, usize, *mut usize);
    => snc_manifest_free, snc_key_free, snc_options_free, snc_node_free, snc_peer_free, snc_frame_free, snc_draft_free
}

/// Calls a function, and says whether it gave SNC_OK. Anything but that or SNC_EMPTY stops the benchmark.
macro_rules! call {
    ($library:expr, $name:ident($($argument:expr),*)) => {{
        // SAFETY: every handle is alive, and every buffer comes with its own length.
        let result = unsafe { ($library.$name)($($argument,)* null_mut()) };
        is_ok(result, stringify!($name))
    }};
}

fn is_ok(result: u32, name: &str) -> bool {
    assert!(result <= 1, "{name} gave {result}");
    result == 0
}

pub struct Handle(Raw, unsafe extern "C" fn(Raw));

// SAFETY: the header lets any handle move between threads.
unsafe impl Send for Handle {}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: freed once, by its own function.
        unsafe { self.1(self.0) }
    }
}

fn handle(free: unsafe extern "C" fn(Raw), make: impl FnOnce(*mut Raw) -> bool) -> Handle {
    let mut raw = null_mut();
    assert!(make(&mut raw) && !raw.is_null());
    Handle(raw, free)
}

fn raw(handles: &[Handle]) -> Vec<Raw> {
    handles.iter().map(|handle| handle.0).collect()
}

fn outcome(verdict: &MaybeUninit<snc_verdict>) -> u32 {
    // SAFETY: the call has filled it in, and its first field is the outcome.
    unsafe { verdict.as_ptr().cast::<u32>().read() }
}

/// A node or a peer.
pub struct Endpoint {
    library: &'static Library,
    handle: Handle,
    buffer: Vec<u8>,
}

impl Endpoint {
    fn new(library: &'static Library, testbed: &Testbed, name: &str, rounds: Option<usize>) -> Self {
        let (bytes, authority) = (testbed.manifest.bytes(), testbed.authority.public().to_pem().unwrap());
        let (pem, l) = (testbed.keys[name].to_pem().unwrap(), library);
        let manifest = handle(l.snc_manifest_free, |out| {
            call!(
                l,
                snc_manifest_open(bytes.as_ptr(), bytes.len(), authority.as_ptr(), authority.len(), null_mut(), out)
            )
        });
        let key = handle(l.snc_key_free, |out| call!(l, snc_key_from_pem(pem.as_ptr(), pem.len(), out)));
        let options = handle(l.snc_options_free, |out| call!(l, snc_options_new(out)));
        call!(l, snc_options_set(options.0, 1, crate::live::BUDGET as u64));
        call!(l, snc_options_set(options.0, 2, rounds.unwrap_or(1) as u64));
        let handle = match rounds {
            Some(_) => handle(l.snc_node_free, |out| call!(l, snc_node_new(manifest.0, key.0, options.0, out))),
            None => handle(l.snc_peer_free, |out| call!(l, snc_peer_new(manifest.0, key.0, options.0, out))),
        };
        Self { library, handle, buffer: vec![0; snc::limits::MESSAGE] }
    }

    pub fn node(library: &'static Library, testbed: &Testbed, name: &str, rounds: usize) -> Self {
        Self::new(library, testbed, name, Some(rounds))
    }

    pub fn peer(library: &'static Library, testbed: &Testbed, name: &str) -> Self {
        Self::new(library, testbed, name, None)
    }

    pub fn receive(&mut self, via: u64, bytes: &[u8], now: u64) {
        call!(self.library, snc_node_receive(self.handle.0, via, bytes.as_ptr(), bytes.len(), now));
    }

    pub fn poll_transmit(&mut self, now: u64) -> Option<(u64, &[u8])> {
        let (mut to, mut len, out) = (0, 0, &mut self.buffer);
        call!(self.library, snc_node_poll_transmit(self.handle.0, now, &mut to, out.as_mut_ptr(), out.len(), &mut len))
            .then(|| (to, &out[..len]))
    }

    /// The number of bytes in the next event.
    pub fn poll_event(&mut self) -> Option<usize> {
        let mut event = MaybeUninit::uninit();
        let has_one = call!(self.library, snc_node_poll_event(self.handle.0, event.as_mut_ptr()));
        // SAFETY: filled in on SNC_OK.
        has_one.then(|| unsafe { event.assume_init() }.len)
    }

    pub fn write(&mut self, data: &[u8]) -> usize {
        let mut taken = 0;
        call!(self.library, snc_node_write(self.handle.0, data.as_ptr(), data.len(), &mut taken));
        taken
    }

    pub fn counter(&self, neighbour: u64, counter: snc::node::Counter) -> u64 {
        let mut value = 0;
        call!(self.library, snc_node_counter(self.handle.0, neighbour, counter as u32, &mut value));
        value
    }

    pub fn add_descriptor(&mut self, bytes: &[u8]) {
        call!(self.library, snc_peer_add_descriptor(self.handle.0, bytes.as_ptr(), bytes.len()));
    }

    pub fn check_helpers(&mut self, frames: &[Vec<u8>]) -> Vec<Handle> {
        let (l, mut verdict) = (self.library, MaybeUninit::uninit());
        let check = |bytes: &Vec<u8>| {
            handle(l.snc_frame_free, |out| {
                call!(l, snc_check_helper(self.handle.0, bytes.as_ptr(), bytes.len(), out, verdict.as_mut_ptr()))
            })
        };
        frames.iter().map(check).collect()
    }

    /// The number of frames that pass.
    pub fn verify(&mut self, frames: &[Handle], checks: u32) -> usize {
        let (frames, mut verdicts) = (raw(frames), Box::<[snc_verdict]>::new_uninit_slice(frames.len()));
        call!(
            self.library,
            snc_verify_burst(self.handle.0, frames.as_ptr(), frames.len(), checks, verdicts.as_mut_ptr().cast())
        );
        verdicts.iter().filter(|verdict| outcome(verdict) == 1).count()
    }

    /// Codes each round of `inputs` frames, seals them all as one burst and writes them out.
    pub fn send(&mut self, frames: &[Handle], inputs: usize, to: u64) {
        let (l, peer) = (self.library, self.handle.0);
        let combine = |round: &[Raw]| {
            handle(l.snc_draft_free, |out| call!(l, snc_combine(peer, round.as_ptr(), inputs, to, 0, out)))
        };
        let drafts: Vec<_> = raw(frames).chunks(inputs).map(combine).collect();
        let list = raw(&drafts);
        call!(l, snc_seal(peer, list.as_ptr(), list.len()));
        for draft in list {
            call!(l, snc_draft_bytes(draft, self.buffer.as_mut_ptr(), self.buffer.len(), &mut 0));
        }
    }
}
