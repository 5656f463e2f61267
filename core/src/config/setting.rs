//! The declaration of one setting.

use std::any::Any;
use std::iter;

use super::syntax::{Shape, Syntax};

/// A typed setting. Declare it as a static, and read it with [`Settings::get`](super::Settings::get).
pub struct Setting<S> {
    directive: Directive,
    syntax: S,
}

/// All that is known of a setting apart from its type.
pub struct Directive {
    /// Redis's name for it, in lower case.
    pub name: &'static str,
    /// An older name, which works wherever `name` does.
    pub alias: Option<&'static str>,
    /// The default, as a user would write it.
    pub default: &'static str,
    /// The comment above it in `redis.toml`.
    pub doc: &'static str,
    /// Whether it is fixed once the server has started.
    pub immutable: bool,
    /// Whether `CONFIG SET` needs `enable-protected-configs` to change it.
    pub protected: bool,
    /// Whether its value must stay out of logs and messages.
    pub secret: bool,
    /// Whether it keeps clients out, so that a server must not start with it set and its group switched off.
    pub(crate) safeguard: bool,
    /// Whether its repeats in a `redis.conf`, or among the flags, add up. An empty value starts again.
    pub cumulative: bool,
    /// Whether `CONFIG GET` gives it only by its full name.
    pub hidden: bool,
    /// What its value does.
    pub effect: Effect,
}

/// What the value of one of Redis's directives does here.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// What it does in Redis.
    Full,
    /// Nothing, for this reason. It is kept and given back.
    None(&'static str),
    /// It asks for a feature that is lacking, for this reason, unless it has one of these values.
    Lacking(&'static str, &'static [&'static str]),
}

impl Directive {
    /// The name, then the alias if there is one.
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        iter::once(self.name).chain(self.alias)
    }
}

impl<S: Syntax> Setting<S> {
    /// Declares a setting. `default` is text in the given syntax.
    pub const fn new(name: &'static str, syntax: S, default: &'static str) -> Self {
        let directive = Directive {
            name,
            alias: None,
            default,
            doc: "",
            immutable: false,
            protected: false,
            secret: false,
            safeguard: false,
            cumulative: false,
            hidden: false,
            effect: Effect::Full,
        };
        Self { directive, syntax }
    }

    /// Describes the setting in one line.
    pub const fn doc(mut self, doc: &'static str) -> Self {
        self.directive.doc = doc;
        self
    }

    /// Adds an older name.
    pub const fn alias(mut self, alias: &'static str) -> Self {
        self.directive.alias = Some(alias);
        self
    }

    /// Fixes the setting once the server has started.
    pub const fn immutable(mut self) -> Self {
        self.directive.immutable = true;
        self
    }

    /// Lets `CONFIG SET` change the setting only under `enable-protected-configs`.
    pub(crate) const fn protected(mut self) -> Self {
        self.directive.protected = true;
        self
    }

    /// Keeps the value out of logs and messages.
    pub const fn secret(mut self) -> Self {
        self.directive.secret = true;
        self
    }

    /// Stops start-up if the setting has a value while its group is switched off.
    pub const fn safeguard(mut self) -> Self {
        self.directive.safeguard = true;
        self
    }

    /// Keeps it out of what patterns match, as Redis does.
    pub const fn hidden(mut self) -> Self {
        self.directive.hidden = true;
        self
    }

    /// Says that it tunes an internal that Tenon lacks, and why it has no effect.
    pub const fn hint(mut self, reason: &'static str) -> Self {
        self.directive.effect = Effect::None(reason);
        self
    }

    /// Refuses all but the `harmless` values, which ask for nothing that Tenon lacks.
    pub const fn lacking(mut self, reason: &'static str, harmless: &'static [&'static str]) -> Self {
        self.directive.effect = Effect::Lacking(reason, harmless);
        self
    }

    /// Has the values of repeated lines or flags add up.
    pub(super) const fn cumulative(mut self) -> Self {
        self.directive.cumulative = true;
        self
    }
}

/// A [`Setting`] with its type erased, so that settings of all types fit in one list.
pub trait AnySetting: Sync {
    /// Its names, default and flags.
    fn directive(&self) -> &Directive;

    /// How files and flags write its value.
    fn shape(&self) -> Shape;

    /// Reads a value, over the current one if there is one.
    fn parse(&self, current: Option<&dyn Value>, text: &[u8]) -> Result<Box<dyn Value>, String>;

    /// Spells a value that `parse` gave.
    fn format(&self, value: &dyn Value) -> Vec<u8>;

    /// Spells it for `CONFIG GET`.
    fn show(&self, value: &dyn Value) -> Vec<u8>;
}

impl<S: Syntax> AnySetting for Setting<S> {
    fn directive(&self) -> &Directive {
        &self.directive
    }

    fn shape(&self) -> Shape {
        self.syntax.shape()
    }

    fn parse(&self, current: Option<&dyn Value>, text: &[u8]) -> Result<Box<dyn Value>, String> {
        Ok(Box::new(match current {
            Some(current) => self.syntax.amend(typed(current), text)?,
            None => self.syntax.parse(text)?,
        }))
    }

    fn format(&self, value: &dyn Value) -> Vec<u8> {
        self.syntax.format(typed(value))
    }

    fn show(&self, value: &dyn Value) -> Vec<u8> {
        self.syntax.show(typed(value))
    }
}

/// A setting's value with its type erased.
pub trait Value: Any + Send {
    fn duplicate(&self) -> Box<dyn Value>;
}

impl<T: Any + Clone + Send> Value for T {
    fn duplicate(&self) -> Box<dyn Value> {
        Box::new(self.clone())
    }
}

pub(super) fn typed<T: Any>(value: &dyn Value) -> &T {
    (value as &dyn Any).downcast_ref().expect("a value has the type of its setting")
}
