//! The router handle.

use super::call::{Buffer, c_str, call, constant, non_null, nothing, present, put, slice};
use super::link::Unsent;
use super::*;
use crate::crypto::PublicKey;
use crate::manifest::NodeId;
use crate::mesh::{self, Event, ItemKind, Label, MemoryStore, Mesh, Router, Store};
use core::ffi::c_char;
use core::mem::MaybeUninit;

/// Mesh level: one router of a mesh, which sends, relays and receives items. It has no socket, file, clock or thread.
pub struct snc_router {
    router: Router,
    unsent: Unsent,
    /// The event that the caller is reading.
    event: Option<Event>,
}

/// What snc_router_get reads.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_router_property {
    /// Its id in this epoch.
    SNC_ROUTER_ID = 1,
    /// The time at which to call snc_router_poll_transmit again if nothing arrives.
    SNC_ROUTER_TIMEOUT = 2,
    /// The epoch of the manifest in force.
    SNC_ROUTER_EPOCH = 3,
    /// How many routers the mesh has. Their ids count from 1.
    SNC_ROUTER_COUNT = 4,
}

/// Makes the router that has this key, from a mesh's manifest and its authority's public key in PEM.
///
/// It goes on from whatever an earlier life has left in `store`, a later manifest included. With a NULL `store` it keeps
/// its items in memory. It copies the struct; the context must outlive the router.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_new(
    manifest: *const u8,
    manifest_len: usize,
    authority: *const u8,
    authority_len: usize,
    key: Option<&snc_key>,
    store: Option<&snc_store>,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_router>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(key, out);
        let authority = PublicKey::from_pem(unsafe { slice(authority, authority_len) }?)?;
        let mesh = Mesh::open(unsafe { slice(manifest, manifest_len) }?, &authority)?;
        let store: Box<dyn Store> = match store {
            Some(store) => Box::new(*present(store.is_whole().then_some(store), "a function of the store")?),
            None => Box::new(MemoryStore::default()),
        };
        let router = Router::new(mesh, &key.0, store, snc_options::or_default(options).for_router())?;
        put(out, Box::new(snc_router { router, unsent: Unsent(None), event: None }))
    })
}

/// Takes a datagram. One that is not wanted is dropped, which is no error.
///
/// `via` is the neighbour whose address it came from, or 0. `from` is that address, or NULL. With it, the router can
/// answer a neighbour that is behind NAT, has no address, or has moved.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_receive(
    router: Option<&mut snc_router>,
    via: u64,
    from: Option<&snc_address>,
    datagram: *const u8,
    datagram_len: usize,
    now_ms: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        let (via, datagram) = (Some(NodeId(via)), unsafe { slice(datagram, datagram_len) }?);
        match from.and_then(snc_address::get) {
            Some(from) => router.router.receive_from(via, from, datagram, now_ms),
            None => router.router.receive(via, datagram, now_ms),
        }
        Ok(())
    })
}

/// Writes the next datagram, or gives SNC_EMPTY. The checking, coding and storing happen here.
///
/// Send it to `address`; or, if its port is 0, to the address that you have for the neighbour `to`. After an error the
/// router goes on.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_poll_transmit(
    router: Option<&mut snc_router>,
    now_ms: u64,
    to: Option<&mut MaybeUninit<u64>>,
    address: Option<&mut MaybeUninit<snc_address>>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, to, address);
        let buffer = unsafe { Buffer::new(out, capacity, len) }?;
        router.unsent.hand_over(|| router.router.poll_transmit(now_ms), buffer, to, address)
    })
}

/// Writes the next event, or gives SNC_EMPTY.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_poll_event(
    router: Option<&mut snc_router>,
    event: Option<&mut MaybeUninit<snc_router_event>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, event);
        router.event = router.router.poll_event();
        put(event, snc_router_event::new(router.event.as_ref().ok_or_else(nothing)?))
    })
}

/// Pushes a whole item of an snc_item_kind to the routers with these names, or to all if there are none.
///
/// SNC_ROUTER_PUSHED follows with the value of `*push`, and then SNC_ROUTER_DELIVERED for each receiver.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_push(
    router: Option<&mut snc_router>,
    name: *const c_char,
    kind: u32,
    receivers: *const *const c_char,
    receiver_count: usize,
    data: *const u8,
    data_len: usize,
    push: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, push);
        let mut label = Label::new(unsafe { c_str(name) }?);
        let kinds = [ItemKind::File, ItemKind::Executable, ItemKind::Folder].map(|kind| (kind as u32, kind));
        label.kind = constant(kind, &kinds, "kind of item")?;
        for receiver in unsafe { slice(receivers, receiver_count) }? {
            label.receivers.push(unsafe { c_str(*receiver) }?.to_owned());
        }
        put(push, router.router.push(&label, unsafe { slice(data, data_len) }?)?.0)
    })
}

/// Writes the bytes of the latest item of this origin and name that is stored here in full.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_read(
    router: Option<&mut snc_router>,
    origin: *const c_char,
    name: *const c_char,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        let (origin, name, mut buffer) = unsafe { (c_str(origin)?, c_str(name)?, Buffer::new(out, capacity, len)?) };
        if let Some(item) = router.router.stored(origin, name) {
            buffer.require(usize::try_from(item.size()).unwrap_or(usize::MAX))?;
        }
        buffer.fill(&router.router.read(origin, name)?)
    })
}

/// Moves to a later manifest, and passes it on to the mesh. On failure the router is unchanged.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_update(
    router: Option<&mut snc_router>,
    manifest: *const u8,
    manifest_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        // The update itself checks that the authority in force has signed it, or has handed over to its signer.
        router.router.update(Mesh::open_unpinned(unsafe { slice(manifest, manifest_len) }?)?)?;
        router.unsent.0 = None;
        Ok(())
    })
}

/// Reads an snc_router_property.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_get(
    router: Option<&snc_router>,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        use snc_router_property::*;
        non_null!(router, value);
        let (timeout, router) =
            (if router.unsent.0.is_some() { 0 } else { router.router.poll_timeout() }, &router.router);
        let values = [
            (SNC_ROUTER_ID as u32, router.member().id.0),
            (SNC_ROUTER_TIMEOUT as u32, timeout),
            (SNC_ROUTER_EPOCH as u32, router.mesh().params().epoch),
            (SNC_ROUTER_COUNT as u32, router.mesh().routers().len() as u64),
        ];
        put(value, constant(property, &values, "property")?)
    })
}

/// Writes the ids of its neighbours. `capacity` and `*len` count ids.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_neighbours(
    router: Option<&snc_router>,
    out: *mut u64,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        unsafe { Buffer::new(out, capacity, len) }?.fill(&Vec::from_iter(router.router.neighbours().map(u64::from)))
    })
}

/// Writes the groups of the link with a neighbour. Ask again after SNC_ROUTER_NEW_EPOCH.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_groups(
    router: Option<&snc_router>,
    neighbour: u64,
    groups: Option<&mut MaybeUninit<snc_groups>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, groups);
        put(groups, snc_groups::new(router.router.groups(NodeId(neighbour))))
    })
}

/// Says whether a neighbour has lately been heard.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_is_up(
    router: Option<&snc_router>,
    neighbour: u64,
    is_up: Option<&mut MaybeUninit<bool>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, is_up);
        put(is_up, router.router.is_up(NodeId(neighbour)))
    })
}

/// Writes the name of any router of the mesh.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_name(
    router: Option<&snc_router>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        unsafe { Buffer::new(out, capacity, len) }?.fill_text(&router.router.mesh().router(NodeId(id))?.name)
    })
}

/// Writes the address of any router of the mesh. It is empty if the mesh file gave none.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_address(
    router: Option<&snc_router>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router);
        unsafe { Buffer::new(out, capacity, len) }?.fill_text(&router.router.mesh().router(NodeId(id))?.address)
    })
}

/// Judges mesh evidence from its bytes and the manifest in force alone. It convicts nobody at this router.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_judge(
    router: Option<&snc_router>,
    evidence: *const u8,
    evidence_len: usize,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, verdict);
        let mesh = router.router.mesh();
        let found = mesh::judge(mesh, unsafe { slice(evidence, evidence_len) }?)?;
        let id = |conviction: &mesh::Conviction| mesh.find(conviction.name()).map(|it| it.id).unwrap_or_default();
        put(verdict, snc_verdict::of_judge(found.map(|conviction| (id(&conviction), conviction.fault()))))
    })
}

/// Frees the router. What is in the caller's store stays.
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_free(router: Option<Box<snc_router>>) {
    drop(router);
}
