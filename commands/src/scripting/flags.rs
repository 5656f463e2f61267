//! The flags that a script or function declares, and the shebang line that can carry them.

use tenon_core::prelude::*;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

impl ScriptFlags {
    pub(super) const NAMES: [(&str, Self); 5] = [
        ("no-writes", Self::NO_WRITES),
        ("allow-oom", Self::ALLOW_OOM),
        ("allow-stale", Self::ALLOW_STALE),
        ("no-cluster", Self::NO_CLUSTER),
        ("allow-cross-slot-keys", Self::ALLOW_CROSS_SLOT_KEYS),
    ];

    /// Splits the text of an `EVAL` script into its flags, if it has a shebang, and its code.
    pub(super) fn of_script(text: &[u8]) -> Result<(Option<Self>, &[u8])> {
        if !text.starts_with(b"#!") {
            return Ok((None, text));
        }
        let Shebang { engine, options, code } =
            Shebang::split(text).ok_or(Error::fixed("ERR Invalid script shebang"))?;
        if engine != b"lua" {
            return Err(Error::quoting("ERR Unexpected engine in script shebang: #!", &engine, ""));
        }
        let mut flags = Self::empty();
        for option in options {
            let unknown = || Error::quoting("ERR Unknown lua shebang option: ", &option, "");
            let names = option.strip_prefix(b"flags=").ok_or_else(unknown)?;
            for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
                let known = Self::NAMES.iter().find(|(known, _)| known.as_bytes() == name);
                flags |= known
                    .ok_or_else(|| Error::quoting("ERR Unexpected flag in script shebang: ", name, ""))?
                    .1;
            }
        }
        Ok((Some(flags), code))
    }

    pub(super) fn names(self) -> impl Iterator<Item = &'static str> {
        Self::NAMES.into_iter().filter(move |&(_, flag)| self.contains(flag)).map(|(name, _)| name)
    }
}

/// The flags of a call of a script. One that declares none may do whatever its command's spec allows, but not
/// run on stale data.
pub(super) fn of_call(cx: &Context, args: &Args, declared: Option<ScriptFlags>) -> Flags {
    let spec = cx.registry().resolve(args).map_or(Flags::empty(), |spec| spec.flags);
    let Some(declared) = declared else { return spec - Flags::STALE };
    let mut flags = spec - Flags::MAY_REPLICATE;
    flags.set(Flags::WRITE, !declared.contains(ScriptFlags::NO_WRITES));
    flags.set(Flags::DENYOOM, !declared.intersects(ScriptFlags::NO_WRITES | ScriptFlags::ALLOW_OOM));
    flags.set(Flags::STALE, declared.contains(ScriptFlags::ALLOW_STALE));
    flags
}

/// A text whose first line is like `#!lua name=value`.
pub(super) struct Shebang<'a> {
    pub(super) engine: Vec<u8>,
    pub(super) options: Vec<Vec<u8>>,
    /// The rest, from the line's end on, so that lines keep their numbers.
    pub(super) code: &'a [u8],
}

impl<'a> Shebang<'a> {
    /// Fails if the line does not end, or leaves a quote open.
    pub(super) fn split(text: &'a [u8]) -> Option<Self> {
        let (line, code) = text.split_at(text.iter().position(|&byte| byte == b'\n')?);
        let (mut words, mut quote) = (vec![Vec::new()], None);
        for &byte in line.strip_prefix(b"#!")? {
            match (byte, quote) {
                (b'"' | b'\'', None) => quote = Some(byte),
                _ if quote == Some(byte) => quote = None,
                (_, None) if byte.is_ascii_whitespace() => words.push(Vec::new()),
                _ => words.last_mut()?.push(byte),
            }
        }
        let engine = words.remove(0);
        words.retain(|word| !word.is_empty());
        quote.is_none().then_some(Self { engine, options: words, code })
    }
}
