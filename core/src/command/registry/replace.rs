//! Adding, replacing and removing a module while the server runs.
//!
//! A context borrows its registry, and a batch of commands is resolved before it runs. So the registry is swapped
//! only from a timer, when no client has either.

use std::mem;
use std::rc::Rc;

use crate::client::{ClientId, Wake};
use crate::command::dispatch::hooks;
use crate::command::{Args, CommandTable, Context, Refusal, Registry};
use crate::config::Settings;

type Module = Option<&'static dyn CommandTable>;

impl Context<'_> {
    /// Has `new` take the place of `old`, either of which may be nothing. `new` keeps the values of the settings
    /// that both have, and then takes those in `given`. After an error everything is as it was.
    ///
    /// Only a `timer` hook may call it, and its context goes on seeing the modules that there were.
    pub fn replace_module(
        &mut self,
        old: Module,
        new: Module,
        given: &[(String, Vec<u8>)],
    ) -> Result<(), String> {
        assert!(self.client.id == ClientId::INTERNAL && !self.is_nested() && self.server.busy.is_none());
        let mut registry = Registry::clone(&self.server.registry);
        if let Some(old) = old {
            registry = registry.without(old.group());
        }
        if let Some(new) = new {
            registry = registry.with(new, self.server.settings.groups())?;
        }
        let settings = settings_after(self, old, new, given)?;

        let interests = self.server.interests.clone();
        if let Some(old) = old {
            self.as_server(|cx| hooks::forget_interest(cx, old.group()));
        }
        self.server.interests.make_room(registry.modules.len());
        let settings = mem::replace(&mut self.server.settings, settings);
        let registry = mem::replace(&mut self.server.registry, Rc::new(registry));
        if let Some(new) = new.filter(|new| settings.groups().is_enabled(new.group()))
            && let Err(Refusal { reason, .. }) = self.as_server(|cx| new.configure(cx))
        {
            (self.server.registry, self.server.settings, self.server.interests) =
                (registry, settings, interests);
            hooks::choose_key_events(self);
            return Err(reason);
        }
        self.server.stats.commands.resize_with(self.server.registry.commands().len(), Default::default);
        if let Some(old) = old {
            wake_blocked_in(self, &registry, old.group());
        }
        Ok(())
    }
}

fn settings_after(
    cx: &Context<'_>,
    old: Module,
    new: Module,
    given: &[(String, Vec<u8>)],
) -> Result<Settings, String> {
    let [old, new] = [old, new].map(|table| table.map_or(Vec::new(), |table| table.settings()));
    let mut settings = cx.server.settings.clone();
    settings.redeclare(&old, &new, given)?;
    Ok(settings)
}

/// Has the commands that wait in a module that has left run again, by its successor or into a refusal.
fn wake_blocked_in(cx: &mut Context<'_>, before: &Registry, group: &str) {
    let waiting = cx.server.clients.iter().filter_map(|client| Some((client.id, client.blocked.as_ref()?)));
    let mut waiting: Vec<_> = waiting
        .filter(|(_, blocked)| {
            before.resolve(&Args::from(&blocked.argv)).is_some_and(|spec| spec.group == group)
        })
        .map(|(id, blocked)| (blocked.ticket, id))
        .collect();
    waiting.sort_unstable();
    for (_, id) in waiting {
        cx.server.interrupt(id, Wake::Retry);
    }
}
