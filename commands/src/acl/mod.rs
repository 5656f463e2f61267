//! Users: their passwords, and the commands, keys, channels and databases that each may use.
//!
//! ```text
//! Users      name -> User, and the core's Account that its clients share
//! User       flags, Passwords, and one or more Selectors, any of which may let a command pass
//! Selector   a DatabaseRule, CommandRules, KeyPatterns and ChannelPatterns, all of which must let it pass
//! ```
//!
//! The module is the server's [`Authority`](tenon_core::command::Authority), and uses no hook. The account of a user
//! who may do everything is left unrestricted, so nothing here runs for its commands.

mod command_rules;
mod databases;
mod enforcement;
mod inspection;
mod log;
mod passwords;
mod patterns;
mod rule;
mod selector;
mod storage;
mod user;
mod users;

use tenon_core::command::{Info, Refusal};
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;

struct Acl;

inventory::submit!(Registration::of(&Acl));

impl CommandTable for Acl {
    fn group(&self) -> &'static str {
        "acl"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, handler| Command::new(name, handler).flags(Flags::NOSCRIPT | Flags::ANYTIME);
        let open = |name, handler| spec(name, handler).reveals(Reveals::ModuleData);
        let admin = |name, handler| spec(name, handler).flags(Flags::ADMIN);
        vec![
            Command::container("ACL")
                .summary("Manages users and their rights."),
            admin("ACL SETUSER", users::setuser).arity(-3).secrets(|_, args| words_from(&args, 2))
                .tips(Tips::SETS_NODES)
                .syntax("username [rule [rule ...]]").summary("Creates or changes a user: by all of the rules, or none."),
            admin("ACL DELUSER", users::deluser).arity(-3).secrets(|_, args| words_from(&args, 2))
                .tips(Tips::SETS_NODES)
                .syntax("username [username ...]").summary("Removes users, and closes their connections."),
            admin("ACL GETUSER", inspection::getuser).arity(3).secrets(|_, args| words_from(&args, 2))
                .syntax("username").summary("Gives a user's flags, password hashes and rights."),
            admin("ACL LIST", inspection::list).arity(2)
                .summary("Gives the rules of every user, as an ACL file has them."),
            admin("ACL USERS", inspection::users).arity(2)
                .summary("Names the users."),
            admin("ACL DRYRUN", inspection::dryrun).arity(-4).secrets(|_, args| words_from(&args, 4))
                .syntax("username command [arg [arg ...]]").summary("Says whether a user may run a command."),
            admin("ACL LOG", log::log)
                .syntax("[count | RESET]").summary("Gives or drops the latest refusals and failed logins."),
            admin("ACL LOAD", storage::load).arity(2)
                .summary("Replaces the users with those of the ACL file, unless it has an error."),
            admin("ACL SAVE", storage::save).arity(2).tips(Tips::SETS_NODES)
                .summary("Writes the users to the ACL file."),
            open("ACL WHOAMI", inspection::whoami).arity(2)
                .summary("Names this connection's user."),
            open("ACL CAT", inspection::cat)
                .syntax("[category]").summary("Names the categories, or the commands in one."),
            open("ACL GENPASS", passwords::genpass)
                .syntax("[bits]").summary("Makes a random password, of 256 bits by default."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&storage::USER, &storage::ACLFILE, &rule::ACL_PUBSUB_DEFAULT, &log::ACLLOG_MAX_LEN]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        if cx.server.authority().is_none() {
            storage::start(cx)?;
            cx.server.appoint(&enforcement::Enforcement);
        }
        Ok(())
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(info) = info.section("Stats") {
            log::info(cx, info);
        }
    }
}

fn words_from(args: &Args, first: usize) -> Vec<usize> {
    (first..args.at(0).len()).collect()
}
