//! PEM and DER keys. Whatever is read must survive being written.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::{PublicKey, SecretKey};

snc_fuzz::target!(|bytes| {
    if let Ok(key) = SecretKey::from_pem(bytes) {
        assert_eq!(SecretKey::from_pem(key.to_pem().unwrap().as_bytes()).unwrap().public(), key.public());
    }
    if let Ok(key) = PublicKey::from_pem(bytes).or_else(|_| PublicKey::from_der(bytes)) {
        assert_eq!(PublicKey::from_pem(key.to_pem().unwrap().as_bytes()).unwrap(), key);
    }
});
