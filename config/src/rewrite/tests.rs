use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::PathBuf;

use tenon_core::config::storage::{APPENDFSYNC, SAVE};
use tenon_core::config::{AnySetting, Count, Setting, builtin};
use tenon_core::disk::sync_folder;

use super::*;
use crate::Sources;

static CAPACITY: Setting<Count> = Setting::new("filter.capacity", Count(0, 99), "1");

/// A server with these libraries, each of which is `NAME.so`. Only `filter` has a setting and a command.
struct Model {
    settings: Settings,
    libraries: Vec<(&'static str, PathBuf)>,
}

impl Model {
    fn new(libraries: &[&'static str], values: &[(&str, &str)]) -> Self {
        let own: [&dyn AnySetting; _] = [&SAVE, &APPENDFSYNC];
        let plugin = libraries.contains(&"filter").then_some(&CAPACITY as _);
        let mut settings = Settings::new(builtin::ALL.iter().copied().chain(own).chain(plugin));
        values.iter().for_each(|(name, text)| settings.set(name.as_bytes(), text.as_bytes()).unwrap());
        Self {
            settings,
            libraries: libraries.iter().map(|&name| (name, format!("/{name}.so").into())).collect(),
        }
    }

    fn running(&self) -> Running<'_> {
        let groups = || self.libraries.iter().map(|&(group, _)| group);
        let commands = groups().filter(|&group| group == "filter").map(|_| "filter.add");
        let vocabulary = Vocabulary {
            groups: groups().chain(["lists"]).map(String::from).collect(),
            commands: commands.chain(["flushall", "config|set"]).map(String::from).collect(),
            libraries: groups().map(String::from).collect(),
        };
        let libraries = self.libraries.iter().map(|(group, path)| (*group, &**path)).collect();
        Running { settings: &self.settings, vocabulary, libraries }
    }

    fn update(&self, text: &str) -> Result<String, String> {
        let text = self.running().update(Path::new("a.toml"), text.as_bytes());
        text.map(|text| String::from_utf8(text).unwrap()).map_err(|error| error.to_string())
    }

    #[track_caller]
    fn turns(&self, before: &str, after: &str) {
        assert_eq!(self.update(before).unwrap(), after);
        assert_eq!(self.update(after).unwrap(), after);
    }
}

#[test]
fn a_value_changes_in_its_place_and_all_else_stays() {
    let file =
        "# Top\n\n  'MaxClients' = 1_0\nPORT   =  1 # why\nhash_max_ziplist_value = 1\ntimeout = '0'\n";
    let model = Model::new(&[], &[("port", "2"), ("maxclients", "10"), ("hash-max-listpack-value", "2048")]);
    model.turns(file, &file.replace("1 # why", "2 # why").replace("value = 1", "value = \"2kb\""));
}

#[test]
fn a_new_setting_goes_after_the_others_and_before_the_tables() {
    let model = Model::new(&[], &[("port", "2")]);
    for (before, after) in [
        ("", "port = 2\n"),
        ("# Only this", "# Only this\nport = 2\n"),
        ("timeout = 0\n# Last\n", "timeout = 0\n# Last\nport = 2\n"),
        ("# Top\n\n# Groups\n[commands]\n", "# Top\nport = 2\n\n# Groups\n[commands]\n"),
        ("timeout = 0\n[commands]\n# Last\n", "timeout = 0\nport = 2\n\n[commands]\n# Last\n"),
    ] {
        model.turns(before, after);
    }
}

#[test]
fn each_kind_of_value_is_written_as_a_user_would() {
    for (name, text, written) in [
        ("protected-mode", "no", "false"),
        ("appendfsync", "no", r#""no""#),
        ("unixsocketperm", "770", r#""770""#),
        ("maxclients", "1024", "1024"),
        ("proto-max-bulk-len", "3221225472", r#""3gb""#),
        ("proto-max-bulk-len", "3000000", "3000000"),
        ("save", "", "[]"),
        ("save", "1 2 3 4", r#"["1 2", "3 4"]"#),
        ("requirepass", "007", r#""007""#),
        ("requirepass", "é\"\\\r\nport = 1\0\u{2028}", r#""é\"\\\r\nport = 1\u0000\u2028""#),
    ] {
        Model::new(&[], &[(name, text)]).turns("", &format!("{name} = {written}\n"));
    }
}

#[test]
fn comments_inside_a_list_stay() {
    let before = "save = [\n  # Rarely\n  '9 1', # or\n  '1 9' # soon\n] # End\n";
    let after = "save = [\n  # Rarely\n  # or\n  # soon\n  \"5 5\",\n  \"6 6\",\n] # End\n";
    Model::new(&[], &[("save", "5 5 6 6")]).turns(before, after);
    Model::new(&[], &[("save", "")]).turns(before, "save = [\n  # Rarely\n  # or\n  # soon\n] # End\n");
}

#[test]
fn what_is_switched_off_goes_in_its_table_however_that_is_written() {
    let mut model = Model::new(&[], &[]);
    model.settings.groups_mut().switch("lists", false);
    model.turns("# Top\n", "# Top\n\n[commands]\nlists = false\n");
    model.turns("[Commands]\nLISTS = true # why\n", "[Commands]\nLISTS = false # why\n");
    model.turns("commands = { lists = true }\n", "commands = { lists = false }\n");
    model.settings.groups_mut().disable(["config|set", "flushall"]);
    let disabled = "commands.lists = false\ncommands.disable = [\"CONFIG SET\", \"FLUSHALL\"]\n";
    model.turns("commands.lists = true\n", disabled);
}

#[test]
fn a_setting_of_a_library_goes_where_the_file_has_it_or_else_beside_its_path() {
    let model = Model::new(&["other", "filter"], &[("filter.capacity", "7")]);
    let (other, filter) = ("[[plugins]]\npath = '/other.so'\n", "[[plugins]]\npath = \"/filter.so\"\n");
    model.turns(other, &format!("{other}\n{filter}capacity = 7\n"));
    model.turns(&format!("{filter}{other}"), &format!("{filter}capacity = 7\n{other}"));
    for place in ["[filter]\nCapacity", "filter.capacity", "'filter.capacity'"] {
        model.turns(&format!("{place} = 2\n{filter}{other}"), &format!("{place} = 7\n{filter}{other}"));
    }
    let inline = "plugins = [{ path = '/filter.so', capacity = 7 }, { path = \"/other.so\" }]\n";
    model.turns("plugins = [{ path = '/filter.so', capacity = 2 }]\n", inline);
}

#[test]
fn what_an_unloaded_library_leaves_behind_becomes_comments() {
    let mut model = Model::new(&["other"], &[]);
    model.settings.groups_mut().switch("filter", false);
    model.settings.groups_mut().disable(["filter.add", "flushall"]);
    let before = "filter.a = [\n1]\nport = 6379\nfilter.b = 2\n[[plugins]]\n# Why\npath = '/filter.so'\ncapacity = 2\n\
        [[plugins]]\npath = '/other.so'\n[commands]\nfilter = false\ndisable = ['FILTER.ADD', 'FLUSHALL']\n";
    let after = "# filter.a = [\n# 1]\nport = 6379\n# filter.b = 2\n# [[plugins]]\n# Why\n# path = '/filter.so'\n\
        # capacity = 2\n[[plugins]]\npath = '/other.so'\n[commands]\n# filter = false\ndisable = [\"FLUSHALL\"]\n";
    model.turns(before, after);
}

#[test]
fn the_flag_of_a_library_still_works_once_the_file_has_it() {
    let (model, file) = (Model::new(&["filter"], &[]), tempfile::NamedTempFile::new().unwrap());
    model.running().rewrite(file.path()).unwrap();
    let arguments =
        [file.path().to_str().unwrap(), "--loadmodule", "/filter.so", "capacity", "5"].map(Into::into);
    let (sources, mut settings) = (Sources::read(&arguments).unwrap(), model.settings.clone());
    assert_eq!(sources.libraries().unwrap().len(), 1);
    sources.apply(&mut settings, &model.running().vocabulary).unwrap();
    assert_eq!(*settings.get(&CAPACITY), 5);
}

#[test]
fn a_file_that_no_longer_loads_is_refused_by_its_line() {
    for file in ["\nport 1", "\nport = 'x'", "port = 1\nPORT = 2"] {
        assert!(Model::new(&[], &[]).update(file).unwrap_err().starts_with("a.toml:2: "), "{file}");
    }
}

#[test]
fn a_file_is_written_as_it_was_saved() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let encodings: [fn(String) -> Vec<u8>; _] = [
        String::into_bytes,
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        for (mark, end) in
            ["", "\u{FEFF}"].into_iter().flat_map(|mark| ["\n", "\r\n", "\r"].map(|end| (mark, end)))
        {
            fs::write(&file, encode(format!("{mark}# é{end}port = 1{end}"))).unwrap();
            Model::new(&[], &[("port", "2"), ("timeout", "3")]).running().rewrite(file.path()).unwrap();
            assert_eq!(
                fs::read(&file).unwrap(),
                encode(format!("{mark}# é{end}port = 2{end}timeout = 3{end}"))
            );
        }
    }
}

#[test]
fn the_file_behind_a_link_is_replaced_whole_and_keeps_its_permissions() {
    let folder = tempfile::tempdir().unwrap();
    let [link, real, old] = ["link", "real", "old"].map(|name| folder.path().join(name));
    symlink("real", &link).unwrap();
    Model::new(&[], &[("port", "1")]).running().rewrite(&link).unwrap();
    assert_eq!(fs::metadata(&real).unwrap().mode() & 0o777, 0o600);

    fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
    fs::hard_link(&real, &old).unwrap();
    Model::new(&[], &[("port", "2")]).running().rewrite(&link).unwrap();
    assert_eq!([&old, &real].map(|path| fs::read_to_string(path).unwrap()), ["port = 1\n", "port = 2\n"]);
    assert_eq!(fs::metadata(&real).unwrap().mode() & 0o777, 0o640);
    assert!(link.is_symlink() && fs::read_dir(&folder).unwrap().count() == 3);
}

#[test]
fn what_is_no_file_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (model, circle) = (Model::new(&[], &[]), folder.path().join("circle"));
    symlink("circle", &circle).unwrap();
    assert!(model.running().rewrite(&circle).is_err() && circle.is_symlink());
    assert!(model.running().rewrite(folder.path()).unwrap_err().to_string().ends_with("not a regular file"));
}

#[test]
fn a_folder_that_cannot_be_synced_is_no_failure_but_a_missing_one_is() {
    assert!(std::fs::File::open("/proc").unwrap().sync_all().is_err());
    sync_folder("/proc".as_ref()).unwrap();
    assert!(sync_folder("/proc/missing".as_ref()).is_err());
}
