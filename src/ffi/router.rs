//! The router handle.

use super::call::{Buffer, c_str, call, constant, non_null, nothing, put, slice};
use super::link::Unsent;
use super::*;
use crate::crypto::PublicKey;
use crate::manifest::NodeId;
use crate::mesh::{self, Arrival, Event, MemoryStore, Mesh, Router, Store};
use core::ffi::c_char;
use core::mem::MaybeUninit;
use std::collections::BTreeMap;

/// Mesh level: one router of a mesh, which sends, relays and receives items. It has no socket, file, clock or thread.
pub struct snc_router {
    pub(super) router: Router,
    /// The hooks that are running, and the id of the latest.
    pub(super) arrivals: BTreeMap<u64, Arrival>,
    pub(super) last_arrival: u64,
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
    /// 1 if all that it has to remember has been flushed, or cannot be. Poll it until then before you free it.
    SNC_ROUTER_IS_SAVED = 5,
    /// 1 if its mesh finds its own links. It then sends announcements: see snc_router_announce.
    SNC_ROUTER_DISCOVERS = 6,
}

/// What snc_router_link reads.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_router_link_property {
    /// The bytes of all datagrams to the neighbour alone.
    SNC_ROUTER_LINK_BYTES_SENT = 1,
    /// The bytes of all datagrams from it.
    SNC_ROUTER_LINK_BYTES_RECEIVED = 2,
    /// The round trip in milliseconds, or 0 while the link is down.
    SNC_ROUTER_LINK_ROUND_TRIP_MS = 3,
    /// Of the packets that this router has sent, how many were lost, in millionths.
    SNC_ROUTER_LINK_LOSS_PPM = 4,
    /// What the link carries towards it in kbit/s, as stated or measured; or 0.
    SNC_ROUTER_LINK_KBIT = 5,
    /// 1 if this router's group serves it.
    SNC_ROUTER_LINK_IS_IN_GROUP = 6,
    /// 1 if somebody calls in its name with another version of the protocol.
    SNC_ROUTER_LINK_HAS_OTHER_VERSION = 7,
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
    store: *const snc_store,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_router>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(key, out);
        let authority = PublicKey::from_pem(unsafe { slice(authority, authority_len) }?)?;
        let mesh = Mesh::open(unsafe { slice(manifest, manifest_len) }?, &authority)?;
        let store: Box<dyn Store> = match unsafe { snc_store::copy(store) }? {
            Some(store) => Box::new(store),
            None => Box::new(MemoryStore::default()),
        };
        let router = Router::new(mesh, &key.0, store, snc_options::or_default(options).for_router())?;
        put(
            out,
            Box::new(snc_router {
                router,
                arrivals: BTreeMap::new(),
                last_arrival: 0,
                unsent: Unsent(None),
                event: None,
            }),
        )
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
            (SNC_ROUTER_IS_SAVED as u32, router.is_saved().into()),
            (SNC_ROUTER_DISCOVERS as u32, router.mesh().discovers().into()),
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

/// In a mesh that finds its own links: has the router call this member from now on, and writes its id.
///
/// Its datagrams go to the address that you have for it.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_router_add_neighbour(
    router: Option<&mut snc_router>,
    name: *const c_char,
    id: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, id);
        put(id, router.router.add_neighbour(unsafe { c_str(name) }?)?.0)
    })
}

/// In a mesh that finds its own links: has the router announce itself soon, and writes where announcements go.
///
/// It does so every two seconds in any case. They are datagrams for SNC_BROADCAST with this address, a link-local
/// multicast group. Send each on every interface that has neighbours, from the socket on which the router takes calls.
/// Listen to the group there, and pass what comes to snc_router_receive with its sender's address and scope.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_announce(
    router: Option<&mut snc_router>,
    group: Option<&mut MaybeUninit<snc_address>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(router, group);
        router.router.announce();
        put(group, snc_address::new(mesh::ANNOUNCEMENTS))
    })
}

/// Reads an snc_router_link_property of the link with a neighbour.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_router_link(
    router: Option<&snc_router>,
    neighbour: u64,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_router_link_property::*;
    call(error, || {
        non_null!(router, value);
        let link = router.router.neighbour_status().into_iter().find(|link| link.id == NodeId(neighbour));
        let link = link.ok_or_else(|| error!(Invalid, "router {neighbour} is not a neighbour"))?;
        let values = [
            (SNC_ROUTER_LINK_BYTES_SENT as u32, link.bytes_sent),
            (SNC_ROUTER_LINK_BYTES_RECEIVED as u32, link.bytes_received),
            (SNC_ROUTER_LINK_ROUND_TRIP_MS as u32, link.round_trip_ms),
            (SNC_ROUTER_LINK_LOSS_PPM as u32, link.loss_ppm),
            (SNC_ROUTER_LINK_KBIT as u32, link.kbit.unwrap_or(0).into()),
            (SNC_ROUTER_LINK_IS_IN_GROUP as u32, link.is_in_group.into()),
            (SNC_ROUTER_LINK_HAS_OTHER_VERSION as u32, link.has_other_version.into()),
        ];
        put(value, constant(property, &values, "property")?)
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
