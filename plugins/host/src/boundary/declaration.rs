//! Reading what a plugin declares, and checking all of it before any is used.

use std::collections::HashSet;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::OnceLock;

use tenon_core::codec::native::is_valid_type;
use tenon_core::config::{AnySetting, Setting, Shape, Syntax, Text};
use tenon_core::prelude::{Access, Command, Flags, Reveals};
use tenon_plugin::Definition;
use tenon_plugin_abi::{self as abi, Bytes};

use super::calls::{self, Hooks, Spec};
use super::sink::{collect, reason};
use super::values::DataType;
use crate::Plugin;
use crate::frame::Rights;

type Result<T> = std::result::Result<T, String>;

const FLAGS: [(u32, Flags); 6] = [
    (abi::TENON_READ, Flags::READONLY),
    (abi::TENON_WRITE, Flags::WRITE),
    (abi::TENON_GROWS, Flags::DENYOOM),
    (abi::TENON_FAST, Flags::FAST),
    (abi::TENON_BLOCKING, Flags::BLOCKING),
    (abi::TENON_ADMIN, Flags::ADMIN.union(Flags::NOSCRIPT)),
];
/// Config files have other uses for these names.
const RESERVED: [&str; 4] = ["commands", "disable", "path", "plugins"];
/// The size of a type in release 0.1.0.
const FIRST_TYPE_SIZE: usize = std::mem::offset_of!(abi::Type, duplicate);
const TOO_NEW: &str = "it was built for a later version of Tenon";

pub(crate) fn link(definition: Definition) -> Result<Plugin> {
    // SAFETY: the SDK keeps the rules.
    unsafe { read(definition.as_abi()) }
}

/// # Safety
/// `declared` must be null, or a declaration of any version of the ABI that keeps its rules.
pub(super) unsafe fn read(declared: *const abi::Plugin) -> Result<Plugin> {
    // SAFETY: every version starts with its number, and ours goes on with the size.
    let declared: &'static abi::Plugin = unsafe {
        let version =
            *declared.cast::<u32>().as_ref().ok_or("it failed to describe itself, perhaps by a panic")?;
        if version != abi::TENON_ABI_VERSION {
            let ours = abi::TENON_ABI_VERSION;
            return Err(format!(
                "it was built for version {version} of the plugin ABI, and this server has {ours}"
            ));
        }
        check_size::<abi::Plugin>((*declared).size)?;
        &*declared
    };
    if declared.host_size > size_of::<abi::Host>() {
        return Err(TOO_NEW.into());
    }
    let (name, home) = (identifier(declared.name)?, &*Box::leak(Box::default()));
    let specs = list(declared.commands, declared.command_count)?.iter().map(|command| spec(command, home));
    let types = grown_list(declared.types, declared.type_count, FIRST_TYPE_SIZE)?.into_iter().map(data_type);
    let settings = list(declared.settings, declared.setting_count)?.iter().map(|item| setting(name, item));
    let (types, settings) = (types.collect::<Result<Vec<_>>>()?, settings.collect::<Result<Vec<_>>>()?);
    check_unique("type", types.iter().map(|known| known.name))?;
    check_unique("setting", settings.iter().map(|known| known.directive().name))?;
    Ok(Plugin {
        name,
        version: declared.version,
        path: None,
        specs: specs.collect::<Result<_>>()?,
        types,
        settings,
        hooks: Hooks(declared),
        home,
        all_settings: Box::leak(Box::new(Setting::new(name, Text, ""))),
    })
}

fn spec(declared: &'static abi::Command, home: &'static OnceLock<&'static Plugin>) -> Result<Command> {
    let name = text(declared.name)?;
    let refuse = |problem| format!("the command '{}' {problem}", name.escape_debug());
    let is_word = |word: &str| {
        !word.is_empty()
            && word.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'.' | b'_' | b'-'))
    };
    let words = name.split(' ').count() as i32;
    let known = FLAGS.iter().filter(|(bit, _)| declared.flags & bit != 0);
    let (bits, flags) = known.fold((0, Flags::empty()), |all, known| (all.0 | known.0, all.1 | known.1));
    if words > 2 || !name.split(' ').all(is_word) {
        return Err(refuse("must be one or two words of A-Z, 0-9, dots, dashes and underscores"));
    } else if declared.arity.unsigned_abs() < words as u32 {
        return Err(refuse("has an arity that leaves no room for its name"));
    } else if bits != declared.flags {
        return Err(TOO_NEW.into());
    } else if declared.run.is_none() || flags.contains(Flags::READONLY | Flags::WRITE) {
        return Err(refuse("needs a handler, and may be a read or a write but not both"));
    }

    let ranges = list(declared.keys, declared.key_count)?;
    let spec = Spec {
        declared,
        home,
        rights: match flags & (Flags::READONLY | Flags::WRITE) {
            Flags::WRITE => Rights::Write,
            Flags::READONLY => Rights::Read,
            _ => Rights::Asks,
        },
        first_key: ranges.first().map_or(0, |range| range.first as usize),
    };
    let mut command = Command::new(name, calls::handle::<false>).arity(declared.arity).flags(flags);
    // The ABI has no word for this, so a plugin's fast command that uses no data is taken to be like `PING`.
    if flags.contains(Flags::FAST) && !flags.intersects(Flags::READONLY | Flags::WRITE | Flags::ADMIN) {
        command = command.reveals(Reveals::Nothing);
    }
    for &abi::KeyRange { first, last, step, .. } in ranges {
        if first < words.into() || step < 1 || (0..first).contains(&last) {
            return Err(refuse("has keys in impossible positions"));
        }
        command = command.keys(first as usize, last as isize, step as usize);
        // A write can read its keys too, and nothing says that it does not.
        if command.is_write() {
            command = command.access(Access::RW | Access::ACCESS | Access::UPDATE);
        }
    }
    if declared.on_timeout.is_some() {
        command = command.on_timeout(calls::handle::<true>);
    }
    Ok(command
        .syntax(text(declared.syntax)?)
        .summary(text(declared.summary)?)
        .attachment(Box::leak(Box::new(spec))))
}

fn data_type(declared: abi::Type) -> Result<DataType> {
    let name = text(declared.name)?;
    if !is_valid_type(name, declared.version) {
        return Err(format!(
            "the type '{}' needs a name of nine characters from A-Za-z0-9-_, and a version up to 1023",
            name.escape_debug()
        ));
    }
    DataType::new(name, &declared).ok_or_else(|| format!("the type {name} lacks a function"))
}

fn setting(plugin: &str, declared: &'static abi::Setting) -> Result<&'static dyn AnySetting> {
    let name = format!("{plugin}.{}", identifier(declared.name)?);
    let (syntax, default) = (Checked { check: declared.check, data: declared.data }, text(declared.initial)?);
    syntax.parse(default.as_bytes()).map_err(|reason| format!("bad default for {name}: {reason}"))?;
    Ok(Box::leak(Box::new(Setting::new(name.leak(), syntax, default).doc(text(declared.doc)?))))
}

/// Any text that the plugin accepts.
struct Checked {
    check: Option<unsafe extern "C" fn(*const c_void, Bytes, *mut abi::Sink) -> abi::Status>,
    data: *const c_void,
}

// SAFETY: the ABI lets any thread call `check`.
unsafe impl Sync for Checked {}

impl Syntax for Checked {
    type Value = Vec<u8>;

    fn parse(&self, text: &[u8]) -> Result<Vec<u8>> {
        // SAFETY: the text and the sink outlast the call.
        match self.check.map(|check| collect(|error| unsafe { check(self.data, Bytes::new(text), error) })) {
            None | Some((abi::TENON_OK, _)) => Ok(text.into()),
            Some((_, error)) => Err(reason(&error)),
        }
    }

    fn format(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }

    fn shape(&self) -> Shape {
        Shape::Scalar
    }
}

/// One of a declaration's arrays, whose items start with their size.
fn list<T>(first: *const T, count: usize) -> Result<&'static [T]> {
    // SAFETY: it is part of a declaration. If the first item has our size, so have all, and they lie as we expect.
    unsafe {
        if count > 0 {
            check_size::<T>(*first.cast())?;
        }
        Ok(abi::slice(first, count))
    }
}

/// Like [`list`], for a struct that once had only `first_size` bytes. Items of that size get zeros in the later fields.
fn grown_list<T>(first: *const T, count: usize, first_size: usize) -> Result<Vec<T>> {
    // SAFETY: it is part of a declaration, so its items have the size that the first states. Zero is valid in every
    // field that a struct gains, and none owns anything.
    unsafe {
        let size = if count > 0 { *first.cast() } else { first_size };
        if size != first_size {
            check_size::<T>(size)?;
        }
        let read = |index: usize| {
            let mut item = MaybeUninit::<T>::zeroed();
            item.as_mut_ptr().cast::<u8>().copy_from(first.cast::<u8>().add(index * size), size);
            item.assume_init()
        };
        Ok((0..count).map(read).collect())
    }
}

fn check_size<T>(size: usize) -> Result<()> {
    match size.cmp(&size_of::<T>()) {
        std::cmp::Ordering::Equal => Ok(()),
        std::cmp::Ordering::Greater => Err(TOO_NEW.into()),
        std::cmp::Ordering::Less => {
            Err("one of its structs has a size that no version of the ABI gives it".into())
        }
    }
}

fn text(bytes: Bytes) -> Result<&'static str> {
    // SAFETY: it is part of a declaration, and so lives for ever.
    str::from_utf8(unsafe { bytes.get() }).or(Err("one of its names or texts is not UTF-8".into()))
}

fn identifier(bytes: Bytes) -> Result<&'static str> {
    let name = text(bytes)?;
    let is_spelt_right = name.starts_with(|first: char| first.is_ascii_lowercase())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    if !is_spelt_right {
        return Err(format!(
            "the name {name:?} must be a lower-case letter, and then letters, digits and dashes"
        ));
    }
    if RESERVED.contains(&name) { Err(format!("the name {name:?} is reserved")) } else { Ok(name) }
}

fn check_unique<'n>(what: &str, mut names: impl Iterator<Item = &'n str>) -> Result<()> {
    let mut seen = HashSet::new();
    names
        .find(|&name| !seen.insert(name))
        .map_or(Ok(()), |name| Err(format!("the {what} {name} is declared twice")))
}
