//! Filling a registry: numbering the specs, making up containers and their `HELP`, and indexing the names.

use super::{NO_COMMAND, Registry};
use crate::command::dispatch::replay;
use crate::command::spec::name::Ends;
use crate::command::{Args, Categories, Command, CommandTable, Context, Flags, KeyPositions, KeySpec};
use crate::config::Groups;
use crate::protocol::{Error, Result, Status};

impl Registry {
    pub(super) fn enrol(&mut self, tables: &[&'static dyn CommandTable], groups: &Groups) {
        for &table in tables {
            let number = self.tables.iter().position(Option::is_none).unwrap_or_else(|| {
                self.modules.push(None);
                self.tables.push(None);
                self.tables.len() - 1
            });
            self.tables[number] = Some(table);
            self.modules[number] = groups.is_enabled(table.group()).then_some(table);
        }
        let specs = tables.iter().flat_map(|table| {
            let adopt =
                |spec: Command| Command { group: table.group(), ..spec.categories(table.categories()) };
            table.commands().into_iter().map(adopt)
        });
        let (subcommands, commands): (Vec<_>, Vec<_>) = specs.partition(|spec| spec.name.contains(' '));
        for spec in commands {
            self.add(spec);
        }
        subcommands.into_iter().for_each(|spec| self.add_subcommand(spec));
        (0..self.commands.len()).for_each(|id| self.finish_container(id));
        self.switch_off(groups);
        self.build_index();
    }

    fn add(&mut self, spec: Command) -> usize {
        let known = self.commands.iter().position(|known| known.label == spec.label);
        assert!(known.is_none_or(|id| self.retired.remove(&id)), "{} is declared twice", spec.name);
        let (id, categories) =
            (known.unwrap_or(self.commands.len()), spec.categories | spec.implied_categories());
        let only_key = match spec.key_specs[..] {
            [KeySpec { positions: KeyPositions::Range { first, last, .. }, .. }]
                if first as isize == last =>
            {
                Some(first)
            }
            _ => None,
        };
        let spec = Command { id, categories, only_key, ..spec };
        match known {
            Some(id) => self.commands[id] = spec,
            None => self.commands.push(spec),
        }
        id
    }

    /// Files a subcommand under its container, which is made up if no module has declared it.
    fn add_subcommand(&mut self, spec: Command) {
        let name = spec.name.split(' ').next().unwrap_or_default();
        let known = self.top_level().find(|command| command.name == name).map(|command| command.id);
        let container = known.unwrap_or_else(|| {
            self.add(Command { group: spec.group, attachment: spec.attachment, ..Command::container(name) })
        });
        let guard = spec.guard.or(self.commands[container].guard);
        let id = self.add(Command { container: Some(container), guard, ..spec });
        self.commands[container].subcommands.push(id);
    }

    /// Gives a container its `HELP`. One that does nothing itself is in no category but `slow`.
    fn finish_container(&mut self, id: usize) {
        let container = &self.commands[id];
        if container.subcommands.is_empty() || self.find_subcommand(container, b"help").is_some() {
            return;
        }
        let mut spec = Command::new("HELP", list_subcommands).arity(2).summary("Lists the subcommands.");
        spec = spec.flags(Flags::ANYTIME).categories(container.categories - container.implied_categories());
        let label = format!("{}|help", container.label);
        let help = self.add(Command {
            label,
            group: container.group,
            container: Some(id),
            guard: container.guard,
            attachment: container.attachment,
            ..spec
        });
        let container = &mut self.commands[id];
        container.subcommands.push(help);
        if container.arity == -2 && !container.flags.contains(Flags::OPAQUE) {
            container.categories = Categories::SLOW;
        }
    }

    fn switch_off(&mut self, groups: &Groups) {
        let listed: Vec<_> =
            groups.disabled_commands().map(|name| name.to_ascii_lowercase().replace(' ', "|")).collect();
        for command in &mut self.commands {
            let container = command.label.split('|').next().unwrap_or_default();
            let setting = match groups.is_enabled(command.group) {
                false => format!("{} = false", command.group),
                true if listed.iter().any(|name| *name == command.label || name == container) => {
                    "disable".into()
                }
                true => continue,
            };
            let error =
                format!("ERR command '{}' is disabled by '{setting}' under [commands]", command.label);
            command.disabled = Some(Error::new(error));
        }
    }

    /// Hides the commands that are renamed to nothing from those who list commands.
    fn apply_renames(&mut self) {
        let new_name = |command: &Command| self.renames.iter().find(|rename| rename.command == command.name);
        self.renamed =
            self.top_level().filter_map(|spec| Some((spec.id, new_name(spec)?.to.clone()))).collect();
        for &(id, _) in self.renamed.iter().filter(|(_, to)| to.is_empty()) {
            for spec in self.commands.iter_mut().filter(|spec| spec.id == id || spec.container == Some(id)) {
                spec.disabled = Some(Error::new(format!("ERR command '{}' has been removed", spec.label)));
            }
        }
    }

    pub(super) fn build_index(&mut self) {
        self.apply_renames();
        let mut index = vec![NO_COMMAND; (self.commands.len() * 4).next_power_of_two()];
        let mask = index.len() - 1;
        for command in self.top_level().filter(|spec| self.renamed.iter().all(|&(id, _)| id != spec.id)) {
            let mut places = (Ends::of(command.name.as_bytes()).hash()..).map(|at| at & mask);
            let place = places.find(|&at| index[at] == NO_COMMAND).unwrap_or_default();
            index[place] = command.id as u16;
        }
        self.index = index;
        let undeclared = replay::removals()
            .into_iter()
            .filter(|spec| self.find_by_own_name(spec.name.as_bytes()).is_none());
        self.stand_ins =
            undeclared.filter(|form| self.find_renamed(form.name.as_bytes()).is_none()).collect();
    }

    fn top_level(&self) -> impl Iterator<Item = &Command> {
        self.commands
            .iter()
            .filter(|command| command.container.is_none() && !self.retired.contains(&command.id))
    }
}

/// The handler of a container's `HELP`.
pub fn list_subcommands(cx: &mut Context<'_>, args: Args<'_>) -> Result {
    let registry = cx.registry();
    let container = args.at(0).peek().and_then(|name| registry.find(name)).ok_or(Error::SYNTAX)?;
    let mut lines =
        vec![format!("{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:", container.name)];
    for sub in container.subcommands.iter().map(|&id| &registry.commands[id]).filter(|sub| sub.is_enabled()) {
        let usage = format!("{} {}", sub.label[container.label.len() + 1..].to_ascii_uppercase(), sub.syntax);
        lines.extend([usage.trim_end().into(), format!("    {}", sub.summary)]);
    }
    cx.reply.send_all(lines.iter().map(Status))
}
