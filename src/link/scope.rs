//! The stack leaves an address's scope out of its Retry tokens, and then finds that no link-local caller matches its
//! token. So it gets an alias that has the scope in place of the prefix.

use core::net::{Ipv6Addr, SocketAddr, SocketAddrV6};

/// The first two groups of an alias. That space is reserved, so no host has such an address.
const ALIAS: [u16; 2] = [0x100, 1];
const LINK_LOCAL: [u16; 4] = [0xfe80, 0, 0, 0];

fn with_prefix(address: SocketAddrV6, prefix: [u16; 4], scope: u32) -> SocketAddr {
    let mut groups = address.ip().segments();
    groups[..4].copy_from_slice(&prefix);
    SocketAddrV6::new(Ipv6Addr::from(groups), address.port(), 0, scope).into()
}

/// The address as the stack is to see it.
pub(super) fn hide(address: SocketAddr) -> SocketAddr {
    match address {
        SocketAddr::V6(v6) if v6.ip().segments().starts_with(&LINK_LOCAL) => {
            with_prefix(v6, [ALIAS[0], ALIAS[1], (v6.scope_id() >> 16) as u16, v6.scope_id() as u16], 0)
        }
        _ => address,
    }
}

/// The address as the carrier gave it.
pub(super) fn restore(address: SocketAddr) -> SocketAddr {
    match address {
        SocketAddr::V6(v6) if v6.ip().segments().starts_with(&ALIAS) => {
            let [_, _, high, low, ..] = v6.ip().segments();
            with_prefix(v6, LINK_LOCAL, u32::from(high) << 16 | u32::from(low))
        }
        _ => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_address_comes_back_and_none_has_a_scope_in_between() {
        for text in ["[fe80::1:2%70000]:7", "[fe80::9]:7", "[fd77::1]:7", "192.0.2.1:7"] {
            let address = text.parse().unwrap();
            assert!(!hide(address).to_string().contains('%'));
            assert_eq!(restore(hide(address)), address);
        }
    }
}
