//! One UDP socket that never blocks, with batched calls where the system has them.

use noq_udp::{BATCH_SIZE, RecvMeta, UdpSocketState};
use socket2::{Domain, SockRef, Type};
use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

/// What is asked of the system for each direction. It grants what it may.
const BUFFER_BYTES: usize = 4 << 20;
/// Room for one datagram, or for many that the system has joined.
const SLOT_BYTES: usize = 1 << 16;
const SLOTS: usize = if BATCH_SIZE < 16 { BATCH_SIZE } else { 16 };

pub struct Socket {
    socket: UdpSocket,
    /// Batched calls. They rule out fragments, which plain links need and QUIC must not have.
    state: Option<UdpSocketState>,
    pub local: SocketAddr,
    slots: Vec<u8>,
}

impl Socket {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        _ = socket.set_recv_buffer_size(BUFFER_BYTES);
        _ = socket.set_send_buffer_size(BUFFER_BYTES);
        socket.set_nonblocking(true)?;
        let socket = UdpSocket::from(socket);
        Ok(Self { local: socket.local_addr()?, socket, state: None, slots: vec![0; SLOTS * SLOT_BYTES] })
    }

    /// The same socket, or a new one in its place, that suits plain links or QUIC alone.
    pub fn fitted(mut self, has_plain_links: bool) -> io::Result<Self> {
        if has_plain_links && self.state.is_some() {
            let local = self.local;
            drop(self);
            return Self::bind(local);
        } else if !has_plain_links && self.state.is_none() {
            self.state = Some(UdpSocketState::new((&self.socket).into())?);
        }
        Ok(self)
    }

    /// Bytes of datagrams that fit the receive buffer. The kernel's bookkeeping takes more than half of it.
    pub fn capacity(&self) -> io::Result<usize> {
        Ok(SockRef::from(&self.socket).recv_buffer_size()? * 2 / 5)
    }

    /// Sends datagrams of `segment` bytes each.
    pub fn send(&self, destination: SocketAddr, bytes: &[u8], segment: usize) -> io::Result<()> {
        let Some(state) = &self.state else {
            return bytes
                .chunks(segment.max(1))
                .try_for_each(|datagram| self.socket.send_to(datagram, destination).map(drop));
        };
        for contents in bytes.chunks(segment.max(1) * state.max_gso_segments().get()) {
            let segment_size = Some(segment).filter(|segment| *segment < contents.len());
            let transmit = noq_udp::Transmit { destination, ecn: None, contents, segment_size, src_ip: None };
            state.try_send((&self.socket).into(), &transmit)?;
        }
        Ok(())
    }

    /// Takes some of the datagrams that have come. Returns whether more may be waiting.
    pub fn receive(&mut self, take: &mut dyn FnMut(SocketAddr, &[u8])) -> io::Result<bool> {
        let Some(state) = &self.state else {
            for _ in 0..SLOTS {
                let (len, from) = self.socket.recv_from(&mut self.slots)?;
                take(from, &self.slots[..len]);
            }
            return Ok(true);
        };
        let mut slots: Vec<_> = self.slots.chunks_mut(SLOT_BYTES).map(IoSliceMut::new).collect();
        let mut about = [RecvMeta::default(); SLOTS];
        let count = state.recv((&self.socket).into(), &mut slots, &mut about)?;
        for (slot, about) in slots.iter().zip(&about).take(count) {
            for datagram in slot[..about.len].chunks(about.stride.max(1)) {
                take(about.addr, datagram);
            }
        }
        Ok(count == SLOTS)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
