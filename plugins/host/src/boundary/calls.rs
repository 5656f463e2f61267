//! Calls into a plugin.

use std::any::Any;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::OnceLock;

use tenon_core::keyspace::KeyEvent;
use tenon_core::prelude::*;
use tenon_plugin_abi::{self as abi, Bytes};

use crate::Plugin;
use crate::frame::{Frame, Rights};

/// A command with more arguments than this allocates a list of them.
const INLINE_ARGS: usize = 16;

/// What is attached to each of a plugin's specs.
pub(super) struct Spec {
    pub(super) declared: &'static abi::Command,
    pub(super) home: &'static OnceLock<&'static Plugin>,
    pub(super) rights: Rights,
    pub(super) first_key: usize,
}

/// A plugin's own functions.
pub(crate) struct Hooks(pub(super) &'static abi::Plugin);

// SAFETY: a declaration never changes, and the ABI lets every server call it from its own thread.
unsafe impl Sync for Spec {}
// SAFETY: as above.
unsafe impl Sync for Hooks {}

/// The handler of every spec of every plugin.
pub(super) fn handle<const TIMED_OUT: bool>(cx: &mut Context<'_>, args: Args<'_>) -> Result {
    let spec = cx.running().and_then(|command| (command.attachment? as &dyn Any).downcast_ref::<Spec>());
    let spec = spec.expect("only a plugin's spec has this handler");
    let plugin = spec.home.get().expect("a plugin is settled before anyone sees it");
    let handler = if TIMED_OUT { spec.declared.on_timeout } else { spec.declared.run };
    let handler = handler.expect("a spec has only the handlers that were declared");

    let mut frame =
        Frame::new(cx, plugin, spec.rights, args.at(spec.first_key).key().unwrap_or(Key::new(&[])));
    frame.may_wait = !TIMED_OUT && spec.declared.flags & abi::TENON_BLOCKING != 0;
    frame.is_unrepeatable = TIMED_OUT;
    let (mut inline, count) = ([MaybeUninit::uninit(); INLINE_ARGS], args.len());
    let mut call = |words: *const Bytes| {
        // SAFETY: there are `count` words, which outlast the call as the frame does.
        unsafe { handler(pointer(&mut frame), spec.declared.data, words, count) }
    };
    let status = if count <= INLINE_ARGS {
        for (place, word) in inline.iter_mut().zip(args) {
            place.write(Bytes::new(word));
        }
        call(inline.as_ptr().cast())
    } else {
        call(args.map(Bytes::new).collect::<Vec<_>>().as_ptr())
    };
    frame.finish(status)
}

#[inline(always)]
fn pointer(frame: &mut Frame<'_, '_>) -> *mut abi::Context {
    ptr::from_mut(frame).cast()
}

type Hook = Option<unsafe extern "C" fn(*mut abi::Context, *const c_void) -> abi::Status>;

impl Hooks {
    pub(crate) fn configure(&self, frame: &mut Frame<'_, '_>) -> Result {
        self.run(self.0.configure, frame)
    }

    pub(crate) fn info(&self, frame: &mut Frame<'_, '_>) -> Result {
        self.run(self.0.info, frame)
    }

    pub(crate) fn timer(&self, frame: &mut Frame<'_, '_>) -> Result {
        self.run(self.0.timer, frame)
    }

    pub(crate) fn key_event(&self, frame: &mut Frame<'_, '_>, event: KeyEvent<'_>) -> Result {
        let (key, name) = (Bytes::new(event.key), Bytes::new(event.name.as_bytes()));
        let event = abi::KeyEvent { size: size_of::<abi::KeyEvent>(), database: event.database, key, name };
        // SAFETY: the frame and the event outlast the call.
        let status = self.0.key_event.map(|hook| unsafe { hook(pointer(frame), self.0.data, &event) });
        frame.outcome(status.unwrap_or(abi::TENON_OK))
    }

    pub(super) fn create_state(&self) -> State {
        // SAFETY: it takes only the plugin's own data.
        let pointer = self.0.create_state.map_or(ptr::null_mut(), |create| unsafe { create(self.0.data) });
        State { pointer, destroy: self.0.destroy_state }
    }

    fn run(&self, hook: Hook, frame: &mut Frame<'_, '_>) -> Result {
        // SAFETY: the frame outlasts the call.
        let status = hook.map(|hook| unsafe { hook(pointer(frame), self.0.data) });
        frame.outcome(status.unwrap_or(abi::TENON_OK))
    }
}

/// A plugin's state for one server.
pub(crate) struct State {
    pub(super) pointer: *mut c_void,
    destroy: Option<unsafe extern "C" fn(*mut c_void)>,
}

impl Drop for State {
    fn drop(&mut self) {
        if let Some(destroy) = self.destroy {
            // SAFETY: the plugin made it, and a state is dropped only between commands.
            unsafe { destroy(self.pointer) }
        }
    }
}
