//! Where users come from and are kept: `requirepass`, and either the setting `user` or an ACL file.
//!
//! Both of the latter hold a user's name and rules on one line. If neither names the default user, that one may do
//! everything, and `requirepass` is its password.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use tenon_config::replace_file;
use tenon_core::client::Account;
use tenon_core::command::Refusal;
use tenon_core::config::builtin::{DIR, REQUIREPASS};
use tenon_core::config::{Dir, FilePath, Lines, Setting, Settings};
use tenon_core::prelude::*;

use super::passwords::{Hash, Passwords};
use super::rule::Terms;
use super::user::User;
use super::users::{self, Definitions};

pub(super) static USER: Setting<Lines> = Setting::new("user", Lines, "")
    .immutable()
    .secret()
    .safeguard()
    .doc("Users, each as a name and rules: \"ada on >password ~app:* +@read\". docs/security.md has the rules.");
pub(super) static ACLFILE: Setting<FilePath> =
    Setting::new("aclfile", FilePath, "").immutable().safeguard().doc(
        "A file of users, within dir, in place of the setting user. ACL LOAD and ACL SAVE read and write it.",
    );

const NO_FILE: Error = Error::fixed(
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL \
     SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to \
     store users in the Redis configuration.",
);
/// Reading stops after this many bad lines, in case it is no ACL file at all.
const MAX_PROBLEMS: usize = 10;

/// Among the server's states.
#[derive(Default)]
struct Sources {
    /// The `requirepass` that was last put into force.
    requirepass: Vec<u8>,
    /// The folder that `aclfile` starts in. It stays the same if `dir` changes.
    dir: Option<Dir>,
}

/// Gives a server its first users.
pub(super) fn start(cx: &mut Context) -> Result<(), Refusal> {
    let settings = cx.server.settings();
    let (lines, name) = (settings.get(&USER), settings.get(&ACLFILE));
    let file = (!name.as_os_str().is_empty()).then(|| settings.get(&DIR).join(name));
    let users = match &file {
        None => read_setting(cx).map_err(|reason| Refusal { setting: &USER, reason }),
        Some(path) if lines.is_empty() => {
            read_file(cx, path).map_err(|reason| Refusal { setting: &ACLFILE, reason })
        }
        Some(_) => {
            let reason = "both aclfile and user are set; keep the users in one of the two".into();
            Err(Refusal { setting: &ACLFILE, reason })
        }
    }?;
    let dir = file.map(|_| settings.get(&DIR).clone());
    *cx.server.states.get_mut() = Sources { requirepass: settings.get(&REQUIREPASS).clone(), dir };
    install(cx, users);
    Ok(())
}

/// A new `requirepass` replaces all of the default user's passwords.
pub(super) fn follow_requirepass(cx: &mut Context) {
    let password = cx.server.settings().get(&REQUIREPASS).clone();
    if std::mem::replace(&mut cx.server.states.get_mut::<Sources>().requirepass, password.clone()) != password
        && let Some(member) = users::find(cx.server, Account::DEFAULT_NAME)
    {
        let mut user = User::clone(&member.user);
        user.passwords = Passwords::required(&password);
        users::put(cx, Account::DEFAULT_NAME, user);
    }
}

/// Makes `user` hold the users as they are, unless they belong in an ACL file.
pub(super) fn record(cx: &Context, settings: &mut Settings) {
    if file(cx).is_ok() {
        return;
    }
    // While `requirepass` says all about the default user, a line for it would only override a later change of that.
    let implied = User::initial(settings.get(&REQUIREPASS)).describe(cx.registry());
    // But a line that the server started with may be in an included file, and can then only be overridden.
    let had_line = settings.get(&USER).iter().any(|line| line[0] == Account::DEFAULT_NAME);
    let given =
        loadable(cx).filter(|(name, rules)| had_line || *name != Account::DEFAULT_NAME || *rules != implied);
    let words = |(name, rules): (&[u8], Vec<u8>)| {
        [name].into_iter().chain(rules.split(|&byte| byte == b' ')).map(Vec::from).collect()
    };
    settings.put(&USER, given.map(words).collect());
}

pub(super) fn load(cx: &mut Context, _: Args) -> Result {
    let path = file(cx)?;
    let users = read_file(cx, &path).map_err(|problems| {
        Error::new(format!(
            "ERR {problems}. WARNING: ACL errors detected, no change to the previously active ACL rules was performed"
        ))
    })?;
    install(cx, users);
    tracing::info!("Loaded the users in {path:?}");
    cx.reply.send(OK)
}

pub(super) fn save(cx: &mut Context, _: Args) -> Result {
    let path = file(cx)?;
    let text: Vec<_> =
        loadable(cx).flat_map(|(name, rules)| [file_line(name, &rules), b"\n".into()]).collect();
    if let Err(error) = replace_file(&path, &text.concat()) {
        tracing::warn!("ACL SAVE could not write {path:?}: {error}");
        return Err(Error::fixed(
            "ERR There was an error trying to save the ACLs. Please check the server logs for more information",
        ));
    }
    cx.reply.send(OK)
}

pub(super) fn file_line(name: &[u8], rules: &[u8]) -> Vec<u8> {
    [b"user", name, rules].join(&b' ')
}

fn file(cx: &Context) -> Result<PathBuf> {
    let dir = cx.server.states.get::<Sources>().and_then(|sources| sources.dir.as_ref()).ok_or(NO_FILE)?;
    Ok(dir.join(cx.server.settings().get(&ACLFILE)))
}

/// Each user's name and rules, less those that would stop the next start.
fn loadable<'c>(cx: &'c Context) -> impl Iterator<Item = (&'c [u8], Vec<u8>)> {
    let registry: &'c _ = cx.registry();
    users::all(cx.server).into_iter().map(move |(name, user)| {
        let mut user = user.clone();
        for command in user.prune(registry) {
            let (name, command) = (name.escape_ascii(), command.escape_ascii());
            tracing::warn!(
                "The user '{name}' is saved without its rule on '{command}', which this server lacks"
            );
        }
        (name, user.describe(registry))
    })
}

fn install(cx: &mut Context, mut users: Definitions) {
    let password = cx.server.settings().get(&REQUIREPASS);
    let default = users.entry(Account::DEFAULT_NAME.into()).or_insert_with(|| User::initial(password));
    if !password.is_empty() && (default.passwords.is_any() || !default.passwords.accept(Hash::of(password))) {
        tracing::warn!("requirepass is not in force, since the rules of the user 'default' override it");
    }
    users::replace(cx, users);
}

fn read_setting(cx: &Context) -> Result<Definitions, String> {
    let mut users = Definitions::new();
    for line in cx.server.settings().get(&USER) {
        define(&mut users, line.iter().map(Vec::as_slice), Terms::of(cx))?;
    }
    Ok(users)
}

/// Words are separated by spaces and never quoted, as Redis has it.
fn read_file(cx: &Context, path: &Path) -> Result<Definitions, String> {
    let text =
        read_regular(path).map_err(|error| format!("Error loading ACLs, opening file {path:?}: {error}"))?;
    let (mut users, terms) = (Definitions::new(), Terms::of(cx));
    let problems = text.split(|&byte| byte == b'\n').zip(1..).filter_map(|(line, number)| {
        let mut words = line.trim_ascii().split(|&byte| byte == b' ').filter(|word| !word.is_empty());
        let problem = match words.next().filter(|first| !first.starts_with(b"#"))? {
            b"user" => define(&mut users, words, terms).err()?,
            _ => "a line should start with user, and then the name".into(),
        };
        Some(format!("{}:{number}: {problem}", path.display()))
    });
    let problems: Vec<_> = problems.take(MAX_PROBLEMS).collect();
    if problems.is_empty() { Ok(users) } else { Err(problems.join(". ")) }
}

/// A pipe or a device could hold up the server for ever.
fn read_regular(path: &Path) -> io::Result<Vec<u8>> {
    if fs::metadata(path)?.is_file() {
        fs::read(path)
    } else {
        Err(io::Error::other("it is not a regular file"))
    }
}

/// Adds the user that a name and rules describe. The error holds no password.
fn define<'w>(
    users: &mut Definitions,
    mut words: impl Iterator<Item = &'w [u8]>,
    terms: Terms,
) -> Result<(), String> {
    let name = words.next().unwrap_or_default();
    users::check_name(name)?;
    let user = User::new(terms).with(words, terms);
    let user = user.map_err(|rejection| format!("user '{}': {rejection}", name.escape_ascii()))?;
    match users.insert(name.into(), user) {
        None => Ok(()),
        Some(_) => Err(format!("Duplicate user '{}' found", name.escape_ascii())),
    }
}
