//! The libraries that a server holds, and how one is loaded from its text.

use std::collections::BTreeMap;
use std::rc::Rc;

use mlua::{LuaString, Table};
use smallvec::SmallVec;
use tenon_core::prelude::*;

use super::flags::{ScriptFlags, Shebang};
use super::interpreter::{Interpreter, Program, lua_error};
use super::run::Kind;

pub(super) struct Function {
    pub(super) program: Program,
    pub(super) description: Option<Vec<u8>>,
    pub(super) interpreter: Rc<Interpreter>,
}

impl Function {
    /// Reads an entry that `register.lua` made.
    fn new(entry: &Table, interpreter: &Rc<Interpreter>) -> mlua::Result<Self> {
        let flags = ScriptFlags::from_bits(entry.get::<Option<u8>>("flags")?.unwrap_or_default());
        let program = Program { name: entry.get("function_name")?, function: entry.get("callback")?, flags };
        let description = entry.get::<Option<LuaString>>("description")?.map(|text| text.as_bytes().to_vec());
        Ok(Self { program, description, interpreter: interpreter.clone() })
    }

    fn key(&self) -> Vec<u8> {
        self.program.name.to_ascii_lowercase().into()
    }
}

#[derive(Clone)]
pub(super) struct Library {
    /// As it was sent, shebang included. Loading it again is all it takes to restore the library.
    pub(super) text: Vec<u8>,
    pub(super) functions: Vec<Rc<Function>>,
}

/// Every library that is loaded.
#[derive(Clone, Default)]
pub(super) struct Libraries {
    pub(super) interpreter: Option<Rc<Interpreter>>,
    libraries: BTreeMap<Vec<u8>, Library>,
    /// By name in lower case.
    functions: BTreeMap<Vec<u8>, Rc<Function>>,
}

impl Libraries {
    /// The numbers of libraries and of functions.
    pub(super) fn counts(&self) -> (usize, usize) {
        (self.libraries.len(), self.functions.len())
    }

    /// Each library with its name, in order of that.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &Library)> {
        self.libraries.iter().map(|(name, library)| (&name[..], library))
    }

    /// What each library was loaded from.
    pub(super) fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.libraries.values().map(|library| &library.text[..])
    }

    #[inline]
    pub(super) fn find(&self, name: &[u8]) -> Option<&Rc<Function>> {
        let key: SmallVec<[u8; 64]> = name.iter().map(u8::to_ascii_lowercase).collect();
        self.functions.get(&key[..])
    }

    /// Adds a library in place of any of its name, unless another has one of its functions.
    fn insert(&mut self, name: &[u8], library: Library) -> Result {
        let replaced = self.libraries.get(name).map_or(&[][..], |library| &library.functions);
        let is_replaced =
            |function| replaced.binary_search_by_key(&Function::key(function), |old| old.key()).is_ok();
        let is_taken =
            |new: &&Rc<Function>| self.functions.get(&new.key()).is_some_and(|old| !is_replaced(old));
        if let Some(function) = library.functions.iter().find(is_taken) {
            return Err(Error::new(format!("ERR Function {} already exists", function.program.name)));
        }
        self.remove(name);
        self.functions.extend(library.functions.iter().map(|function| (function.key(), function.clone())));
        self.libraries.insert(name.into(), library);
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &[u8]) -> bool {
        let Some(library) = self.libraries.remove(name) else { return false };
        for function in library.functions {
            self.functions.remove(&function.key());
        }
        if let Some(interpreter) = self.interpreter.as_ref() {
            interpreter.release_programs();
        }
        true
    }
}

pub(super) fn libraries<'a>(cx: &'a mut Context) -> &'a mut Libraries {
    cx.server.states.get_mut()
}

/// Loads one library, and returns its name.
pub(super) fn add(cx: &mut Context, text: &[u8], replace: bool, args: &Args) -> Result<Vec<u8>> {
    let (name, code) = read_header(text)?;
    if !replace && libraries(cx).libraries.contains_key(&name) {
        return Err(Error::quoting("ERR Library '", &name, "' already exists"));
    }
    let functions = register(cx, code, args)?;
    libraries(cx).insert(&name, Library { text: text.into(), functions })?;
    Ok(name)
}

/// What becomes of the libraries that are there when others are loaded together.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Policy {
    /// They stay, and no name may clash.
    Append,
    /// Those with the name of a new one go.
    Replace,
    /// They all go.
    Flush,
}

/// Loads all of these libraries, or changes nothing.
pub(super) fn load_all<'a>(
    cx: &mut Context,
    texts: impl Iterator<Item = &'a [u8]>,
    policy: Policy,
    args: &Args,
) -> Result {
    let mut incoming = BTreeMap::new();
    for text in texts {
        let (name, code) = read_header(text)?;
        if incoming.contains_key(&name) {
            return Err(Error::quoting("ERR Library '", &name, "' already exists"));
        }
        incoming.insert(name, Library { text: text.into(), functions: register(cx, code, args)? });
    }
    let mut staged = libraries(cx).clone();
    match policy {
        Policy::Append => {}
        Policy::Replace => incoming.keys().for_each(|name| _ = staged.remove(name)),
        Policy::Flush => staged = Libraries { interpreter: staged.interpreter, ..Libraries::default() },
    }
    if let Some(name) = incoming.keys().find(|&name| staged.libraries.contains_key(name)) {
        return Err(Error::quoting("ERR Library ", name, " already exists"));
    }
    incoming.into_iter().try_for_each(|(name, library)| staged.insert(&name, library))?;
    *libraries(cx) = staged;
    Ok(())
}

/// Splits a library's text into its name and its code.
fn read_header(text: &[u8]) -> Result<(Vec<u8>, &[u8])> {
    if !text.starts_with(b"#!") {
        return Err(Error::fixed("ERR Missing library metadata"));
    }
    let Shebang { engine, options, code } =
        Shebang::split(text).ok_or(Error::fixed("ERR Invalid library metadata"))?;
    let mut name = None;
    for option in &options {
        let Some((_, value)) =
            option.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="))
        else {
            return Err(Error::quoting("ERR Invalid metadata value given: ", option, ""));
        };
        if name.replace(value).is_some() {
            return Err(Error::fixed("ERR Invalid metadata value, name argument was given multiple times"));
        }
    }
    let name = name.ok_or(Error::fixed("ERR Library name was not given"))?;
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(Error::fixed(
            "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least one \
             character long",
        ));
    }
    if !engine.eq_ignore_ascii_case(b"lua") {
        return Err(Error::quoting("ERR Engine '", &engine, "' not found"));
    }
    Ok((name.into(), code))
}

/// Runs a library's code, and returns the functions that it registers, in the order of their keys.
fn register(cx: &mut Context, code: &[u8], args: &Args) -> Result<Vec<Rc<Function>>> {
    let interpreter =
        libraries(cx).interpreter.clone().map_or_else(|| Interpreter::new(cx, Kind::Library), Ok)?;
    libraries(cx).interpreter = Some(interpreter.clone());
    interpreter.release_programs();
    let function = interpreter
        .compile(Kind::Library, code)
        .map_err(|message| Error::new(format!("ERR Error compiling function: {message}")))?;
    let body = Program { name: String::new(), function, flags: None };
    let entries = interpreter.load_library(cx, &body, args.clone())?;
    let functions = entries.pairs::<LuaString, Table>().map(|entry| Function::new(&entry?.1, &interpreter));
    let mut functions: Vec<_> =
        functions.map(|function| function.map(Rc::new)).collect::<mlua::Result<_>>().map_err(lua_error)?;
    functions.sort_by_cached_key(|function| function.key());
    if functions.is_empty() { Err(Error::fixed("ERR No functions registered")) } else { Ok(functions) }
}
