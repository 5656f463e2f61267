//! The system's logger, through the C library.
#![allow(unsafe_code)]

use std::ffi::CString;

use tenon_core::config::Settings;
use tenon_core::config::process::{SYSLOG_FACILITY, SYSLOG_IDENT};
use tracing::Level;

pub(super) fn open(settings: &Settings) {
    let name = CString::new(settings.get(&SYSLOG_IDENT).clone()).unwrap_or_default();
    // SAFETY: the library keeps the pointer, and the string is never freed.
    unsafe {
        libc::openlog(name.into_raw(), libc::LOG_PID | libc::LOG_NDELAY, *settings.get(&SYSLOG_FACILITY))
    };
}

pub(super) fn send(level: Level, message: &str) {
    let priority = match level {
        Level::TRACE => libc::LOG_DEBUG,
        Level::DEBUG => libc::LOG_INFO,
        Level::INFO => libc::LOG_NOTICE,
        _ => libc::LOG_WARNING,
    };
    let message = CString::new(message).unwrap_or_default();
    // SAFETY: the format takes one string, which outlives the call.
    unsafe { libc::syslog(priority, c"%s".as_ptr(), message.as_ptr()) };
}
