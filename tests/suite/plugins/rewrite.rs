//! `CONFIG REWRITE` follows plugins as they come and go.

use std::fs;
use std::path::Path;

use tenon_core::command::{Catalog, CommandTable};
use tenon_plugin_host::{Plugin, assemble, with_plugin};

use super::expect;
use crate::building::library;
use crate::launching::tenon_from;

#[test]
fn a_rewritten_file_names_the_plugins_that_are_loaded() {
    let (file, bloom) = (tempfile::NamedTempFile::new().unwrap(), library("tenon_bloom"));
    let session = |flags: &[&str], exchanges: &[(&str, &str)]| {
        let server = tenon_from(file.path(), flags);
        expect(&mut server.connect().unwrap(), &[exchanges, &[("CONFIG REWRITE", "OK")]].concat());
        fs::read_to_string(&file).unwrap()
    };
    let (load, add) = (format!("MODULE LOAD {bloom} capacity 77"), ("BF.ADD filter item", "(integer) 1"));
    let loaded = session(&["--enable-module-command", "yes"], &[(&load, "OK")]);
    assert!(loaded.ends_with(&format!("\n[[plugins]]\npath = \"{bloom}\"\ncapacity = 77\n")), "{loaded}");
    session(&["--loadmodule", &bloom], &[add]);
    let unloaded = session(&[], &[add, ("MODULE UNLOAD bloom", "OK")]);
    assert!(
        unloaded.ends_with(&format!("\n# [[plugins]]\n# path = \"{bloom}\"\n# capacity = 77\n")),
        "{unloaded}"
    );
    session(&[], &[("MODULE LIST", "(empty array)")]);
}

/// That is what a rewrite leaves once `MODULE RELOAD` has replaced the linked one.
#[test]
fn a_file_may_name_a_library_in_place_of_a_linked_plugin() {
    let (file, bloom) = (tempfile::NamedTempFile::new().unwrap(), library("tenon_bloom"));
    fs::write(&file, format!("[[plugins]]\npath = '{bloom}'\ncapacity = 77\n")).unwrap();
    let linked = Plugin::link((&tenon_bloom::Bloom).into()).unwrap();
    let catalog = with_plugin(&Catalog::registered(), linked).unwrap();
    let (catalog, _) = assemble(catalog, &[file.path().into()]).unwrap_or_else(|error| panic!("{error}"));
    let libraries: Vec<_> = Plugin::among(catalog.tables().iter().copied()).map(Plugin::library).collect();
    assert_eq!(libraries, [Some(Path::new(&bloom))]);
}
