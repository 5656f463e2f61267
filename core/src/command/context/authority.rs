//! Who may log in, and what each may do.
//!
//! On its own a server has one user, who may do everything and whose password is `requirepass`. A module can take
//! charge as its [`Authority`]. It is asked only about the commands of clients whose account it has restricted.

use std::rc::Rc;

use crate::client::Account;
use crate::command::{Args, Catalog, Command, Context, KeyPositions, Server};
use crate::config::{ConfigError, Settings, builtin};
use crate::protocol::Result;

/// The module that keeps a server's users.
pub trait Authority: Sync {
    /// The account of the user of this name.
    fn account(&self, server: &Server, name: &[u8]) -> Option<Rc<Account>>;

    /// Gives the client a user's account, provided that the password is right. `command` is the name of the command
    /// that asks, as it was sent.
    fn log_in(&self, cx: &mut Context<'_>, name: &[u8], password: &[u8], command: &[u8]) -> bool;

    /// Gives a new client the account of the first of these users that is there and on, with no password.
    fn log_in_certified(&self, cx: &mut Context<'_>, names: &[Vec<u8>]);

    /// Lets a command of a restricted client pass, or refuses it.
    fn admit(&self, cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result;

    /// Whether a restricted client may run a command. Asking leaves no trace.
    fn permits(&self, cx: &Context<'_>, command: &Command, args: &Args<'_>, reach: Reach) -> bool;

    /// Follows settings that every module has accepted, and that therefore stay.
    fn follow_settings(&self, cx: &mut Context<'_>);

    /// Puts the users as they are now into settings that are about to be saved.
    fn record_users(&self, cx: &Context<'_>, settings: &mut Settings);
}

/// Which keys a command is to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// Those that its spec finds among its words.
    NamedKeys,
    /// Those, and it reads others that only the data can tell.
    AnyKey,
}

/// How a word refers to channels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// It is the name of one.
    Exact,
    /// It stands for all that match it.
    Pattern,
}

/// Where the channels are that a command sends to or starts listening to.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct ChannelSpec {
    pub positions: KeyPositions,
    pub naming: Naming,
}

impl KeyPositions {
    /// Tests the word at each position. The error is the position of the first that fails.
    #[inline]
    pub fn check_each(self, args: &Args<'_>, passes: impl Fn(&[u8]) -> bool) -> Result<(), usize> {
        let fails = |position: &usize| args.at(*position).peek().is_some_and(|word| !passes(word));
        let failure = match self {
            Self::Range { .. } | Self::Counted(_) => self.evenly_spaced(args).find(fails),
            _ => self.find(args).into_iter().find(fails),
        };
        failure.map_or(Ok(()), Err)
    }
}

/// What the default user asks of a new client.
#[derive(Clone, Copy)]
pub struct Entrance {
    /// Not every password is right for it. Protected mode goes by this.
    pub has_password: bool,
    /// A client must log in before it can do anything else.
    pub needs_login: bool,
}

impl Entrance {
    pub(crate) fn of(settings: &Settings) -> Self {
        let has_password = !settings.get(&builtin::REQUIREPASS).is_empty();
        Self { has_password, needs_login: has_password }
    }
}

impl Server {
    /// The module that keeps the users, if any does.
    pub fn authority(&self) -> Option<&'static dyn Authority> {
        self.authority
    }

    /// The account of the user of this name.
    pub fn account(&self, name: &[u8]) -> Option<Rc<Account>> {
        match self.authority {
            Some(authority) => authority.account(self, name),
            None => (name == Account::DEFAULT_NAME).then(|| self.default_account.clone()),
        }
    }

    /// Puts a module in charge of the users, and with them of the [`entrance`](Self::entrance).
    pub fn appoint(&mut self, authority: &'static dyn Authority) {
        self.authority = Some(authority);
    }
}

impl Context<'_> {
    /// Whether the client must authenticate before it can do anything else.
    #[inline(always)]
    pub fn is_anonymous(&self) -> bool {
        !self.client.authenticated && self.server.entrance.needs_login
    }

    /// Whether the client's user may run a command. `args` may have any number of words.
    #[inline]
    pub fn permits(&self, command: &Command, args: &Args<'_>, reach: Reach) -> bool {
        !self.client.account.is_restricted()
            || self.server.authority.is_some_and(|authority| authority.permits(self, command, args, reach))
    }

    /// The settings in force, as a config file should have them.
    pub fn settings_to_save(&self) -> Settings {
        let mut settings = self.server.settings.clone();
        if let Some(authority) = self.server.authority {
            authority.record_users(self, &mut settings);
        }
        settings
    }
}

/// Switching a group off must not open a server that its settings were meant to close.
pub(crate) fn check_safeguards(catalog: &Catalog, settings: &Settings) -> Result<(), ConfigError> {
    for table in catalog.tables().iter().filter(|table| !settings.groups().is_enabled(table.group())) {
        let mut safeguards = table.settings().into_iter().filter(|setting| setting.directive().safeguard);
        let given =
            safeguards.find(|&setting| settings.text(setting) != setting.directive().default.as_bytes());
        if let Some(setting) = given {
            let (name, group) = (setting.directive().name, table.group());
            let problem = format!("{name} is set, but '{group} = false' under [commands] would ignore it");
            return Err(settings.blame(setting, format!("{problem}; remove one of the two")));
        }
    }
    Ok(())
}
