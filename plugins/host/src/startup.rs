//! The plugins that a server starts with.

use std::ffi::OsString;

use tenon_config::Sources;
use tenon_core::command::Catalog;
use tenon_core::config::{AnySetting, ConfigError, Settings};

use crate::Plugin;

/// The catalog with one more plugin, unless that clashes with what is there.
pub fn with_plugin(catalog: &Catalog, plugin: &'static Plugin) -> Result<Catalog, String> {
    plugin.fits_beside(Plugin::among(catalog.tables().iter().copied()))?;
    catalog.try_with(plugin)
}

/// Reads the arguments `[CONFIG-FILE] [--name value ...]`. It loads the plugins that they name into the catalog
/// first, since the rest may name their settings, groups and commands.
pub fn assemble(catalog: Catalog, arguments: &[OsString]) -> Result<(Catalog, Settings), ConfigError> {
    assemble_over(&[], catalog, arguments)
}

/// The same, with other defaults for some settings.
pub fn assemble_over(
    defaults: &[(&dyn AnySetting, &'static str)],
    mut catalog: Catalog,
    arguments: &[OsString],
) -> Result<(Catalog, Settings), ConfigError> {
    let (sources, mut groups) = (Sources::read(arguments)?, Vec::new());
    for library in sources.libraries()? {
        let refuse =
            |reason| ConfigError::new(&library.origin, format!("can't load {:?}: {reason}", library.path));
        let plugin = Plugin::load(&library.path).map_err(refuse)?;
        catalog = with_plugin(&without_linked(&catalog, plugin.name), plugin).map_err(refuse)?;
        groups.push(plugin.name.into());
    }
    let (mut settings, mut vocabulary) = (catalog.default_settings(), catalog.vocabulary());
    vocabulary.libraries = groups;
    defaults.iter().for_each(|&(setting, default)| settings.set_default(setting, default));
    sources.apply(&mut settings, &vocabulary)?;
    Ok((catalog, settings))
}

/// A library takes the place of a linked plugin of its name, so that a `MODULE RELOAD` of that can outlast a restart.
fn without_linked(catalog: &Catalog, name: &str) -> Catalog {
    let tables = catalog.tables().iter().copied();
    let is_linked = Plugin::among(tables.clone()).any(|known| known.name == name && known.path.is_none());
    Catalog::new(tables.filter(|table| !is_linked || table.group() != name))
}
