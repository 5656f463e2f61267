//! `HELLO` and `AUTH`. Unless a module keeps the users, there is one, whose password is the setting `requirepass`.

use std::os::unix::ffi::OsStrExt;

use subtle::ConstantTimeEq;
use tenon_core::client::Account;
use tenon_core::config::builtin::{AVAILABILITY_ZONE, REQUIREPASS};
use tenon_core::prelude::*;
use tenon_core::protocol::{Protocol, REDIS_VERSION};
use tenon_core::text::parse_integer;

use super::attributes::parse_name;

const WRONG_PASSWORD: Error = Error::fixed("WRONGPASS invalid username-password pair or user is disabled.");
const NO_PASSWORD_SET: Error = Error::fixed(
    "ERR AUTH <password> called without any password configured for the default user. \
     Are you sure your configuration is correct?",
);
const HELLO_NEEDS_AUTH: Error = Error::fixed(
    "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
     <user> <pass> option can be used to authenticate the client and select the RESP protocol version at \
     the same time",
);

pub(super) fn auth(cx: &mut Context, mut args: Args) -> Result {
    let user = match args.len() {
        1 if !cx.server.entrance.has_password => return Err(NO_PASSWORD_SET),
        1 => Account::DEFAULT_NAME,
        2 => args.bytes()?,
        _ => return Err(Error::SYNTAX),
    };
    let attempt = args.bytes()?;
    log_in(cx, user, attempt, &args)?;
    cx.reply.send(OK)
}

pub(super) fn hello(cx: &mut Context, mut args: Args) -> Result {
    let protocol = match args.next().map(parse_integer) {
        None => cx.reply.protocol(),
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
        Some(None) => return Err(Error::fixed("ERR Protocol version is not an integer or out of range")),
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.peek() {
        if args.len() > 2 && args.flag("AUTH") {
            credentials = Some((args.bytes()?, args.bytes()?));
        } else if args.len() > 1 && args.flag("SETNAME") {
            name = Some(parse_name(args.bytes()?)?);
        } else {
            return Err(Error::quoting("ERR Syntax error in HELLO option '", option, "'"));
        }
    }
    match credentials {
        Some((user, attempt)) => log_in(cx, user, attempt, &args)?,
        None if cx.is_anonymous() => return Err(HELLO_NEEDS_AUTH),
        None => {}
    }
    if let Some(name) = name {
        cx.client.name = name;
    }
    cx.set_protocol(protocol);

    let zone = Some(cx.server.settings().get(&AVAILABILITY_ZONE).clone()).filter(|zone| !zone.is_empty());
    cx.reply.map(7 + usize::from(zone.is_some()));
    cx.reply.add("server").add("redis");
    cx.reply.add("version").add(REDIS_VERSION);
    cx.reply.add("proto").add(protocol as i64);
    cx.reply.add("id").add(cx.client.id.number());
    cx.reply.add("mode").add(if cx.db.has_hash_slots() { "cluster" } else { "standalone" });
    cx.reply.add("role").add(if cx.db.is_replica() { "replica" } else { "master" });
    cx.reply.add("modules");
    list_modules(cx);
    if let Some(zone) = zone {
        cx.reply.add("availability_zone").add(zone);
    }
    Ok(())
}

/// `args` stays empty: settings may be secrets, and switching off `CONFIG` and `MODULE` must hide them.
fn list_modules(cx: &mut Context) {
    let modules: Vec<_> =
        cx.registry().tables().filter_map(|table| Some((table, table.version()?))).collect();
    cx.reply.array(modules.len());
    for (table, version) in modules {
        let path = table.library().map_or(&[][..], |path| path.as_os_str().as_bytes());
        cx.reply.map(4).add("name").add(table.group()).add("ver").add(version).add("path").add(path);
        cx.reply.add("args").array(0);
    }
}

pub(super) fn auth_secrets(_: &Context, args: Args) -> Vec<usize> {
    (args.position()..).take(args.len()).collect()
}

/// Credentials are hidden even in a call that is malformed.
pub(super) fn hello_secrets(_: &Context, mut args: Args) -> Vec<usize> {
    let mut positions = Vec::new();
    while let Some(word) = args.next() {
        if word.eq_ignore_ascii_case(b"AUTH") {
            positions.extend([args.position(), args.position() + 1]);
        }
    }
    positions
}

fn log_in(cx: &mut Context, user: &[u8], attempt: &[u8], command: &Args) -> Result {
    let is_right = match cx.server.authority() {
        Some(authority) => authority.log_in(cx, user, attempt, command.at(0).peek().unwrap_or_default()),
        None => {
            let password = cx.server.settings().get(&REQUIREPASS);
            user == Account::DEFAULT_NAME && (password.is_empty() || is_password(attempt, password))
        }
    };
    cx.client.authenticated |= is_right;
    is_right.then_some(()).ok_or(WRONG_PASSWORD)
}

/// Takes a time that depends on the attempt's length alone, so it hides the password's length too.
fn is_password(attempt: &[u8], password: &[u8]) -> bool {
    let pairs = attempt.iter().zip(password.iter().cycle());
    pairs
        .fold(attempt.len().ct_eq(&password.len()), |same, (given, wanted)| same & given.ct_eq(wanted))
        .into()
}
