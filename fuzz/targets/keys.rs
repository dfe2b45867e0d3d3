//! PEM and DER keys. Whatever is read must survive being written.
#![no_main]

use snc::crypto::{PublicKey, SecretKey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(key) = SecretKey::from_pem(bytes) {
        assert_eq!(SecretKey::from_pem(key.to_pem().unwrap().as_bytes()).unwrap().public(), key.public());
    }
    if let Ok(key) = PublicKey::from_pem(bytes).or_else(|_| PublicKey::from_der(bytes)) {
        assert_eq!(PublicKey::from_pem(key.to_pem().unwrap().as_bytes()).unwrap(), key);
    }
});
