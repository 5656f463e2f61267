//! The two calls of OpenSSL's that its crate lacks.
#![allow(unsafe_code)]

use std::ffi::c_long;

use openssl::ssl::SslContextBuilder;
use openssl_sys::{SSL_CTX, SSL_CTX_set_dh_auto};

unsafe extern "C" {
    fn SSL_CTX_set_timeout(context: *mut SSL_CTX, seconds: c_long) -> c_long;
}

/// Sets how long sessions last. Zero is OpenSSL's default.
pub(super) fn set_session_timeout(context: &mut SslContextBuilder, seconds: i32) {
    // SAFETY: the builder owns a live context, which nothing else has yet.
    unsafe { SSL_CTX_set_timeout(context.as_ptr(), seconds.into()) };
}

/// Has OpenSSL choose parameters for DHE that suit the certificate.
pub(super) fn choose_dh_parameters(context: &mut SslContextBuilder) {
    // SAFETY: as above.
    unsafe { SSL_CTX_set_dh_auto(context.as_ptr(), 1) };
}
