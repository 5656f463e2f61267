//! The modules that a server is built from.

use crate::command::{CommandTable, Registration, Registry, service};
use crate::config::{AnySetting, Groups, Settings, Vocabulary, builtin, process};

/// A client's interceptors are a 64-bit set.
pub(super) const MAX_MODULES: usize = 64;

/// A list of modules, in the order in which their hooks are called.
#[derive(Clone)]
pub struct Catalog {
    pub(crate) tables: Vec<&'static dyn CommandTable>,
}

impl Catalog {
    /// The modules that have registered themselves anywhere in the program.
    pub fn registered() -> Self {
        Self::new(inventory::iter::<Registration>.into_iter().map(|registration| registration.0))
    }

    /// These modules, and no other family. The services are part of every server.
    pub fn new(tables: impl IntoIterator<Item = &'static dyn CommandTable>) -> Self {
        let mut tables: Vec<_> = tables.into_iter().collect();
        assert!(tables.len() <= MAX_MODULES, "a server has at most {MAX_MODULES} modules");
        tables.sort_by_key(|table| (table.priority(), table.group()));
        Self { tables }
    }

    /// The modules.
    pub fn tables(&self) -> &[&'static dyn CommandTable] {
        &self.tables
    }

    /// The same modules, and one more.
    fn with(&self, table: &'static dyn CommandTable) -> Self {
        Self::new(self.tables.iter().copied().chain([table]))
    }

    /// The same modules, and one more that comes from outside the program, unless a name of its is taken.
    pub fn try_with(&self, table: &'static dyn CommandTable) -> Result<Self, String> {
        self.registry().with(table, &Groups::default()).map(|_| self.with(table))
    }

    /// The core's settings, then those of each service and of each module.
    pub fn settings(&self) -> impl Iterator<Item = &'static dyn AnySetting> {
        let modules = Self::new([]).with_services().tables.into_iter().chain(self.tables.iter().copied());
        builtin::ALL.iter().chain(process::ALL).copied().chain(modules.flat_map(|table| table.settings()))
    }

    /// The same modules, and the services as modules too.
    pub(crate) fn with_services(&self) -> Self {
        let services = service::all().iter().map(|&service| service as &dyn CommandTable);
        Self::new(self.tables.iter().copied().chain(services))
    }

    /// Every setting at its default.
    pub fn default_settings(&self) -> Settings {
        Settings::new(self.settings())
    }

    /// Every command, as a server with nothing switched off knows them.
    pub fn registry(&self) -> Registry {
        Registry::new(self, &Groups::default())
    }

    /// The names that `[commands]` may use.
    pub fn vocabulary(&self) -> Vocabulary {
        self.registry().vocabulary()
    }
}
