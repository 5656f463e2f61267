//! What a client sets about its own connection.

use tenon_core::client::{Answering, Redirects};
use tenon_core::prelude::*;

pub(super) const ON_OFF: &[(&str, bool)] = &[("ON", true), ("OFF", false)];

/// What the client said of its library. `RESET` keeps it, since the library is still the same.
#[derive(Default)]
pub(super) struct Library {
    pub(super) name: String,
    pub(super) version: String,
}

pub(super) fn id(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(cx.client.id.number())
}

pub(super) fn getname(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(cx.client.name.as_ref())
}

pub(super) fn setname(cx: &mut Context, mut args: Args) -> Result {
    cx.client.name = parse_name(args.bytes()?)?;
    cx.reply.send(OK)
}

pub(super) fn setinfo(cx: &mut Context, mut args: Args) -> Result {
    let attribute = args.peek().unwrap_or_default();
    let is_name = args.option(&[("LIB-NAME", true), ("LIB-VER", false)]);
    let is_name = is_name.ok_or_else(|| Error::quoting("ERR Unrecognized option '", attribute, "'"))?;
    let value = parse_word(attribute, args.bytes()?)?;
    let library = cx.client.states.get_mut::<Library>();
    *(if is_name { &mut library.name } else { &mut library.version }) = value;
    cx.reply.send(OK)
}

pub(super) fn reply(cx: &mut Context, mut args: Args) -> Result {
    let modes = [("ON", Answering::On), ("OFF", Answering::Off), ("SKIP", Answering::SkipNext)];
    cx.client.answering = match (args.choice(&modes)?, cx.client.answering) {
        (Answering::SkipNext, Answering::Off) => Answering::Off,
        (wanted, _) => wanted,
    };
    // The core withholds this unless replies are now on.
    cx.reply.send(OK)
}

pub(super) fn no_touch(cx: &mut Context, mut args: Args) -> Result {
    cx.client.touches_keys = !args.choice(ON_OFF)?;
    cx.reply.send(OK)
}

pub(super) fn no_evict(cx: &mut Context, mut args: Args) -> Result {
    cx.client.evictable = !args.choice(ON_OFF)?;
    cx.reply.send(OK)
}

/// Capabilities that are not known are passed over, so that a client can name those of any version.
pub(super) fn capa(cx: &mut Context, mut args: Args) -> Result {
    if args.any(|word| word.eq_ignore_ascii_case(b"redirect")) && cx.client.redirects == Redirects::Never {
        cx.client.redirects = Redirects::ReadsAndWrites;
    }
    cx.reply.send(OK)
}

/// An empty name stands for none.
pub(super) fn parse_name(name: &[u8]) -> Result<Option<String>> {
    Ok(Some(parse_word(b"Client names", name)?).filter(|name| !name.is_empty()))
}

/// Accepts only what cannot be mistaken for another field or line of `CLIENT LIST`.
fn parse_word(subject: &[u8], word: &[u8]) -> Result<String> {
    if !word.iter().all(u8::is_ascii_graphic) {
        return Err(Error::quoting(
            "ERR ",
            subject,
            " cannot contain spaces, newlines or special characters.",
        ));
    }
    Ok(word.iter().copied().map(char::from).collect())
}
