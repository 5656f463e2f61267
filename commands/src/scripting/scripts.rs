//! `EVAL` and `SCRIPT`: scripts, which are cached under their digests.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use sha1_smol::Sha1;
use tenon_core::prelude::*;

use super::LUA_MEMORY_LIMIT;
use super::debugger::{self, Session};
use super::flags::{self, ScriptFlags};
use super::interpreter::{Interpreter, Program};
use super::run::{Kind, Request, split_keys};

/// How many scripts are kept that only `EVAL` has sent. Beyond that, the one least recently run is dropped.
const MAX_EVICTABLE: usize = 500;
/// Their texts may together be this fraction of the memory limit. Compiled, a text can take ten times its size.
const EVICTABLE_SHARE: usize = 32;
const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

/// A SHA-1 digest in lower-case hexadecimal.
type Digest = [u8; 40];

pub(super) fn digest_of(text: &[u8]) -> Digest {
    let bytes = Sha1::from(text).digest().bytes();
    std::array::from_fn(|at| b"0123456789abcdef"[usize::from(bytes[at / 2] >> (4 - at % 2 * 4) & 15)])
}

struct Script {
    program: Program,
    interpreter: Rc<Interpreter>,
    text: Box<[u8]>,
    /// The cache's `uses` when it was last run.
    used_at: Cell<u64>,
}

/// The script cache.
#[derive(Default)]
pub(super) struct Scripts {
    by_digest: BTreeMap<Digest, Rc<Script>>,
    /// Those that `SCRIPT LOAD` has not asked for.
    evictable: Vec<Rc<Script>>,
    /// The length of the other scripts' texts, which Lua's own limit does not see.
    loaded_len: usize,
    uses: u64,
    pub(super) evicted: u64,
    /// It is made for the first script, and dropped by a flush.
    pub(super) interpreter: Option<Rc<Interpreter>>,
}

impl Scripts {
    pub(super) fn count(&self) -> usize {
        self.by_digest.len()
    }

    /// The bytes of all their texts.
    pub(super) fn text_size(&self) -> usize {
        self.loaded_len + self.evictable.iter().map(|script| script.text.len()).sum::<usize>()
    }

    /// Finds a script by its digest, in either letter case.
    #[inline]
    fn find(&self, digest: &[u8]) -> Option<&Rc<Script>> {
        self.by_digest.get(&Digest::try_from(digest).ok()?.map(|digit| digit.to_ascii_lowercase()))
    }

    #[inline]
    fn use_script(&mut self, digest: &[u8]) -> Option<Rc<Script>> {
        self.uses += 1;
        self.find(digest).inspect(|script| script.used_at.set(self.uses)).cloned()
    }

    fn add_evictable(&mut self, script: &Rc<Script>, memory_limit: usize) {
        let mut text_len: usize = self.evictable.iter().chain([script]).map(|script| script.text.len()).sum();
        while (self.evictable.len() >= MAX_EVICTABLE || text_len > memory_limit / EVICTABLE_SHARE)
            && let Some(oldest) = (0..self.evictable.len()).min_by_key(|&at| self.evictable[at].used_at.get())
        {
            let oldest = self.evictable.swap_remove(oldest);
            self.by_digest.remove(oldest.program.name.as_bytes());
            text_len -= oldest.text.len();
            self.evicted += 1;
        }
        script.interpreter.release_programs();
        self.evictable.push(script.clone());
    }
}

fn cache<'a>(cx: &'a mut Context) -> &'a mut Scripts {
    cx.server.states.get_mut()
}

fn compile(cx: &mut Context, digest: Digest, text: &[u8]) -> Result<Rc<Script>> {
    let (flags, code) = ScriptFlags::of_script(text)?;
    let interpreter = cache(cx).interpreter.clone().map_or_else(|| Interpreter::new(cx, Kind::Script), Ok)?;
    let cache = cache(cx);
    cache.interpreter = Some(interpreter.clone());
    let function = interpreter
        .compile(Kind::Script, code)
        .map_err(|message| Error::new(format!("ERR Error compiling script (new function): {message}")))?;
    let program = Program { name: digest.escape_ascii().to_string(), function, flags };
    let script = Rc::new(Script { program, interpreter, text: text.into(), used_at: Cell::new(cache.uses) });
    cache.by_digest.insert(digest, script.clone());
    Ok(script)
}

pub(super) fn eval(cx: &mut Context, args: Args, read_only: bool) -> Result {
    if debugger::is_armed(cx) {
        let text = args.peek().unwrap_or_default();
        return debugger::hold_session(cx, text, |cx, session| run_text(cx, args, read_only, Some(session)));
    }
    run_text(cx, args, read_only, None)
}

#[inline]
fn run_text(cx: &mut Context, mut args: Args, read_only: bool, debugger: Option<&mut Session>) -> Result {
    let (text, key_count) = (args.bytes()?, args.integer()?);
    let (keys, digest) = (split_keys(&mut args, key_count)?, digest_of(text));
    let script = match cache(cx).use_script(&digest) {
        Some(script) => script,
        None => {
            let limit = *cx.server.settings().get(&LUA_MEMORY_LIMIT);
            compile(cx, digest, text).inspect(|script| cache(cx).add_evictable(script, limit))?
        }
    };
    let program = &script.program;
    let request = Request { kind: Kind::Script, program, read_only, keys, arguments: args, debugger };
    script.interpreter.call(cx, request)
}

pub(super) fn evalsha(cx: &mut Context, mut args: Args, read_only: bool) -> Result {
    let digest = Digest::try_from(args.bytes()?).or(Err(NO_SCRIPT))?;
    if debugger::is_armed(cx) {
        return Err(Error::fixed("ERR Please use EVAL instead of EVALSHA for debugging"));
    }
    let key_count = args.integer()?;
    let keys = split_keys(&mut args, key_count)?;
    let script = cache(cx).use_script(&digest).ok_or(NO_SCRIPT)?;
    let program = &script.program;
    let request = Request { kind: Kind::Script, program, read_only, keys, arguments: args, debugger: None };
    script.interpreter.call(cx, request)
}

pub(super) fn eval_flags(cx: &mut Context, args: Args) -> Flags {
    let declared = args.peek().and_then(|text| ScriptFlags::of_script(text).ok()?.0);
    flags::of_call(cx, &args, declared)
}

pub(super) fn evalsha_flags(cx: &mut Context, args: Args) -> Flags {
    let declared = args.peek().and_then(|digest| cache(cx).find(digest)?.program.flags);
    flags::of_call(cx, &args, declared)
}

pub(super) fn load(cx: &mut Context, mut args: Args) -> Result {
    let (text, limit) = (args.bytes()?, *cx.server.settings().get(&LUA_MEMORY_LIMIT));
    let digest = digest_of(text);
    let is_cached = cache(cx).find(&digest).is_some();
    let evictable_at = cache(cx).evictable.iter().position(|script| script.program.name.as_bytes() == digest);
    if is_cached && evictable_at.is_none() {
        return cx.reply.send(&digest[..]);
    }
    if cache(cx).loaded_len + text.len() > limit {
        return Err(Error::fixed("ERR the texts of the loaded scripts would exceed lua-memory-limit"));
    }
    match evictable_at {
        Some(at) => _ = cache(cx).evictable.swap_remove(at),
        None => _ = compile(cx, digest, text)?,
    }
    cache(cx).loaded_len += text.len();
    cx.reply.send(&digest[..])
}

pub(super) fn exists(cx: &mut Context, args: Args) -> Result {
    let cache = cx.server.states.get_mut::<Scripts>();
    cx.reply.send_all(args.map(|digest| cache.find(digest).is_some()))
}

pub(super) fn show(cx: &mut Context, mut args: Args) -> Result {
    let script = cx.server.states.get_mut::<Scripts>().find(args.bytes()?);
    cx.reply.send(&*script.ok_or(Error::fixed("NOSCRIPT No matching script."))?.text)
}

pub(super) fn flush(cx: &mut Context, mut args: Args) -> Result {
    args.option(&[("SYNC", ()), ("ASYNC", ())]);
    args.finish().or(Err(Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option")))?;
    let cache = cache(cx);
    *cache = Scripts { evicted: cache.evicted, ..Scripts::default() };
    cx.reply.send(OK)
}
