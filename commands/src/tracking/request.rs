//! The options of `CLIENT TRACKING`, and the rules on which of them go together.

use std::collections::BTreeSet;

use tenon_core::client::ClientId;
use tenon_core::prelude::*;

use super::prefixes::{self, Prefix};
use super::tracker::Mode;

/// The options as they were given.
#[derive(Default)]
pub(super) struct Request<'a> {
    pub(super) redirect: Option<ClientId>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    pub(super) no_loop: bool,
}

impl<'a> Request<'a> {
    pub(super) fn parse(cx: &Context, mut args: Args<'a>) -> Result<Self> {
        let mut request = Self::default();
        while let Some(keyword) = args.next() {
            match &*keyword.to_ascii_uppercase() {
                b"REDIRECT" if request.redirect.is_some() && !args.is_empty() => {
                    return Err(Error::fixed("ERR A client can only redirect to a single other client"));
                }
                b"REDIRECT" => {
                    let id =
                        args.integer()?.try_into().ok().and_then(|number| cx.server.clients.find(number));
                    let missing = Error::fixed("ERR The client ID you want redirect to does not exist");
                    request.redirect = Some(id.ok_or(missing)?);
                }
                b"PREFIX" => request.prefixes.push(args.bytes()?),
                b"BCAST" => request.broadcast = true,
                b"OPTIN" => request.opt_in = true,
                b"OPTOUT" => request.opt_out = true,
                b"NOLOOP" => request.no_loop = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(request)
    }

    /// The mode that it asks for, if a client can go there from `current`.
    pub(super) fn mode(&self, current: Option<Mode>) -> Result<Mode> {
        let no_switch = |modes| {
            Err(Error::new(format!(
                "ERR You can't switch {modes} before disabling tracking for this client, and then re-enabling it \
                 with a different mode."
            )))
        };
        if !self.broadcast && !self.prefixes.is_empty() {
            return Err(Error::fixed("ERR PREFIX option requires BCAST mode to be enabled"));
        }
        if current.is_some_and(|current| (current == Mode::Broadcast) != self.broadcast) {
            return no_switch("BCAST mode on/off");
        }
        match (self.broadcast, self.opt_in, self.opt_out, current) {
            (true, false, false, _) => Ok(Mode::Broadcast),
            (true, ..) => Err(Error::fixed("ERR OPTIN and OPTOUT are not compatible with BCAST")),
            (_, true, true, _) => Err(Error::fixed("ERR You can't specify both OPTIN mode and OPTOUT mode")),
            (_, true, _, Some(Mode::OptOut)) | (_, _, true, Some(Mode::OptIn)) => {
                no_switch("OPTIN/OPTOUT mode")
            }
            (_, true, ..) => Ok(Mode::OptIn),
            (_, _, true, _) => Ok(Mode::OptOut),
            _ => Ok(Mode::Reads),
        }
    }

    /// The prefixes to add to a client's `own`. A broadcast that names none is of every key.
    pub(super) fn new_prefixes(&self, own: Option<&BTreeSet<Prefix>>) -> Result<BTreeSet<Prefix>> {
        let clash = |first: &[u8], whose: &str, second: &[u8]| {
            let middle = format!("' overlaps with {whose} prefix '");
            let advice = b"'. Prefixes for a single client must not overlap.";
            Err(Error::new([b"ERR Prefix '", first, middle.as_bytes(), second, advice].concat()))
        };
        let mut new = BTreeSet::from_iter((self.broadcast && self.prefixes.is_empty()).then(Prefix::default));
        for &prefix in &self.prefixes {
            if let Some(earlier) = prefixes::overlap(&new, prefix) {
                return clash(earlier, "another provided", prefix);
            } else if let Some(old) = own.and_then(|own| prefixes::overlap(own, prefix)) {
                return clash(prefix, "an existing", old);
            }
            new.insert(prefix.into());
        }
        Ok(new)
    }
}
