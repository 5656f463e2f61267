use std::ffi::OsString;
use std::path::Path;

use tenon_core::config::*;

use super::document::{Document, text_of};
use super::load::Loader;
use super::*;

static PORT: Setting<Integer> = Setting::new("port", Integer(0, 65_535), "6379");
static DEPTH: Setting<Integer> = Setting::new("list-size", Integer(-5, 100), "-2").alias("old-size");
static ENTRIES: Setting<Count> = Setting::new("entries", Count(1, 9), "1");
static BUFFER: Setting<Memory> = Setting::new("buffer-limit", Memory(1, usize::MAX), "1mb");
static GUARD: Setting<Switch> = Setting::new("protected-mode", Switch, "yes");
static PASSWORD: Setting<Text> = Setting::new("requirepass", Text, "").secret();
static PIN: Setting<Count> = Setting::new("pin", Count(0, 9999), "0").secret();
static MODE: Setting<Octal> = Setting::new("perm", Octal, "0");
static LEVEL: Setting<Choice<u8>> = Setting::new("level", Choice(&[("low", 0), ("high", 1)]), "low");
static BIND: Setting<Words> = Setting::new("bind", Words, "127.0.0.1 -::1");
static OUTPUT: Setting<OutputLimits> =
    Setting::new("output", OutputLimits, "normal 0 0 0 replica 2kb 1kb 60");

fn defaults() -> Settings {
    let declared: [&dyn AnySetting; _] =
        [&PORT, &DEPTH, &ENTRIES, &BUFFER, &GUARD, &PASSWORD, &PIN, &MODE, &LEVEL, &BIND, &OUTPUT];
    Settings::new(declared)
}

fn vocabulary() -> Vocabulary {
    Vocabulary {
        libraries: Vec::new(),
        groups: vec!["lists".into(), "zsets".into()],
        commands: vec!["flushall".into(), "config".into(), "config|set".into()],
    }
}

fn from_file(bytes: impl AsRef<[u8]>) -> Result<Settings, String> {
    let (mut settings, path) = (defaults(), Path::new("a.toml"));
    let vocabulary = vocabulary();
    let mut loader = Loader::new(&mut settings, &vocabulary, &[]);
    let document = text_of(path, bytes.as_ref()).and_then(|text| Document::parse(path, &text));
    document.and_then(|document| document.apply(&mut loader)).map_err(|error| error.to_string())?;
    Ok(settings)
}

fn from_flags(flags: &[&str]) -> Result<Settings, String> {
    let mut settings = defaults();
    let flags: Vec<_> = flags.iter().map(OsString::from).collect();
    load(&mut settings, &vocabulary(), &flags).map_err(|error| error.to_string())?;
    Ok(settings)
}

fn values(settings: &Settings) -> (Vec<Vec<u8>>, Groups) {
    (settings.declared().map(|setting| settings.text(setting)).collect(), settings.groups().clone())
}

#[test]
fn text_is_parsed_and_shown_in_one_form() {
    let mut settings = defaults();
    for (name, written, shown) in [
        ("PORT", "7000", "7000"),
        ("old-size", "-5", "-5"),
        ("buffer-limit", "1k", "1000"),
        ("buffer-limit", "2GB", "2147483648"),
        ("protected-mode", "NO", "no"),
        ("perm", "0770", "770"),
        ("level", "High", "high"),
        ("bind", " a  b ", "a b"),
        ("output", "normal 1mb 2 3", "normal 1048576 2 3 slave 2048 1024 60"),
    ] {
        settings.set(name.as_bytes(), written.as_bytes()).unwrap();
        let text = String::from_utf8(settings.text(settings.find(name.as_bytes()).unwrap())).unwrap();
        assert_eq!(text.split(" pub").next(), Some(shown));
    }
    assert_eq!((*settings.get(&PORT), *settings.get(&MODE)), (7000, 0o770));
}

#[test]
fn a_refused_value_changes_nothing() {
    let mut settings = defaults();
    for (name, written, reason) in [
        ("port", "65536", "between 0 and 65535"),
        ("port", "1k", "into an integer"),
        ("entries", "-1", "between 1 and 9"),
        ("buffer-limit", "-1", "a memory value"),
        ("buffer-limit", "99999999999999gb", "a memory value"),
        ("protected-mode", "1", "'yes' or 'no'"),
        ("perm", "1000", "between 0 and 777"),
        ("perm", "8", "octal"),
        ("level", "", "one of the following: low, high"),
        ("output", "normal 1 2", "Wrong number"),
        ("output", "normal 1 2 3 master 1 2 3", "Invalid client class"),
        ("output", "normal 1 2 -3", "Error in hard"),
    ] {
        let error = settings.set(name.as_bytes(), written.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(reason), "{name} {written}: {error}");
    }
    assert_eq!(settings.set(b"nothing", b"1"), Err(SettingError::Unknown));
    assert_eq!(values(&settings), values(&defaults()));
}

#[test]
fn a_copy_keeps_its_own_values() {
    let mut settings = defaults();
    let copy = settings.clone();
    settings.put(&PORT, 1);
    assert_eq!((*settings.get(&PORT), *copy.get(&PORT)), (1, 6379));
    assert!(settings.differs(&copy, &PORT) && !settings.differs(&copy, &BIND));
}

const CLEAN: &str = r#"port = 7000
buffer-limit = 1073741824
protected-mode = false
perm = "770"
requirepass = " é "
bind = ["a", "b"]

[commands]
zsets = false
disable = ["FLUSHALL", "CONFIG SET"]
"#;

#[test]
fn a_file_gives_values_and_their_lines() {
    let settings = from_file(CLEAN).unwrap();
    assert_eq!(settings.get(&PASSWORD), " é ".as_bytes());
    assert_eq!(settings.get(&BIND), &["a", "b"]);
    assert!(settings.groups().is_enabled("lists") && !settings.groups().is_enabled("zsets"));
    assert!(settings.groups().disabled_commands().eq(["CONFIG SET", "FLUSHALL"]));
    assert_eq!(settings.blame(&GUARD, "no good").to_string(), "a.toml:3: no good");
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{FEFF}{}", CLEAN.replace('\n', " \r\n"));
    let mut files = vec![marked.clone().into_bytes(), CLEAN.replace('\n', "\r").into_bytes()];
    for text in [&marked, CLEAN] {
        files.extend([utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]);
    }
    for (clean, other) in [
        ("7000", "\" 7000\""),
        ("7000", "7_000"),
        ("1073741824", "'1GB'"),
        ("1073741824", "1GB"),
        ("1073741824", "1 gb # bare"),
        ("1073741824", "'1024 MB'"),
        ("false", "no"),
        ("false", "False"),
        ("false", "\"No\""),
        ("false", "\"FALSE\""),
        ("\"770\"", "770"),
        ("\"770\"", "0o770"),
        ("buffer-limit", "Buffer_Limit"),
        ("[commands]\nzsets", "[Commands]\nZSETS"),
        ("[\"a\", \"b\"]", "\"a b\""),
        ("CONFIG SET", "config|set"),
    ] {
        files.push(CLEAN.replace(clean, other).into_bytes());
    }
    for file in files {
        assert_eq!(values(&from_file(&file).unwrap()), values(&from_file(CLEAN).unwrap()), "{file:?}");
    }
}

#[test]
fn a_bad_file_names_the_line_and_the_fix() {
    for (file, line, fix) in [
        ("\nprot = 1", 2, "unknown setting 'prot'; did you mean 'port'?"),
        ("zsets = false", 1, "it belongs under [commands]"),
        ("[commands]\nzset = false", 2, "unknown group 'zset'; did you mean 'zsets'?"),
        ("[commands]\nwhatever = false", 2, "the groups are lists, zsets"),
        ("[commands]\n\nport = 1", 3, "move it above [commands]"),
        ("[commands]\ndisable = ['FLUSHAL']", 2, "did you mean 'FLUSHALL'?"),
        ("[commands]\nlists = 0", 2, "'yes' or 'no'"),
        ("commands = 1", 1, "commands is a table"),
        ("[server]\nport = 1", 1, "the tables are [commands] and [[plugins]]"),
        ("port = 70000", 1, "bad value '70000' for port: argument must be between 0 and 65535"),
        ("port = 1.5", 1, "port takes a whole number"),
        ("port = [1]", 1, "port takes a whole number"),
        ("requirepass = false", 1, "takes text in quotes"),
        ("port = 1\nport = 2", 2, "keep one of the two"),
        ("list-size = 1\nold_size = 2", 2, "already set on line 1"),
        (
            "# redis.conf\nport 6379",
            2,
            "is TOML, as the end of its name says, so write each setting as name = value",
        ),
        ("level = low", 1, "put text in quotes"),
        ("```toml\nport = 1\n```", 1, "Markdown"),
        ("level = 'lów'", 1, "bad value 'lów'"),
        ("level = “low”", 1, "straight quotes"),
    ] {
        let error = from_file(file).err().unwrap();
        assert!(error.starts_with(&format!("a.toml:{line}: ")) && error.contains(fix), "{file}: {error}");
    }
    let error = from_file(b"port = 1\r\nrequirepass = '\xE9'").err().unwrap();
    assert!(error.starts_with("a.toml:2: this line is neither UTF-8 nor UTF-16"), "{error}");
}

#[test]
fn quotes_are_not_added_inside_a_string() {
    let settings = from_file("requirepass = '''\nport = 1gb\n'''\nbuffer-limit = 1kb").unwrap();
    assert_eq!((settings.get(&PASSWORD).as_slice(), *settings.get(&BUFFER)), (&b"port = 1gb\n"[..], 1024));
}

#[test]
fn errors_leave_secrets_out() {
    for file in ["pin = 'hunter2'", "requirepass = hunter2", "requirepass hunter2", "requirepass = \"hunter2"]
    {
        let error = from_file(file).err().unwrap();
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn defaults_written_as_toml_read_back() {
    let line =
        |setting: &dyn AnySetting| format!("{} = {}\n", setting.directive().name, default_as_toml(setting));
    let file: String = defaults().declared().map(line).collect();
    assert_eq!(values(&from_file(file).unwrap()), values(&defaults()));
}

#[test]
fn flags_say_what_a_file_says() {
    #[rustfmt::skip]
    let flags = [
        "--port", "1", "--port=7000", "--buffer_limit 1gb", "--protected-mode", "false", "--perm", "770",
        "--requirepass", " é ", "--bind", "a", "b", "--commands.zsets", "no",
        "--commands.disable", "flushall", "config set",
    ];
    assert_eq!(values(&from_flags(&flags).unwrap()), values(&from_file(CLEAN).unwrap()));
}

#[test]
fn flag_values_may_be_empty_or_start_with_dashes() {
    let settings = from_flags(&["--list-size", "-5", "--requirepass", "--x", "--bind", ""]).unwrap();
    assert_eq!((*settings.get(&DEPTH), settings.get(&PASSWORD).as_slice()), (-5, &b"--x"[..]));
    assert!(settings.get(&BIND).is_empty());
}

#[test]
fn a_bad_flag_is_named() {
    for (flags, message) in [
        (&["--prot", "1"][..], "--prot: unknown setting 'prot'; did you mean 'port'?"),
        (&["--port"], "--port: this flag needs a value"),
        (&["--requirepass", "--port", "1"], "--requirepass: this flag needs a value"),
        (&["--port", "1", "a.toml"], "--port: this flag takes one value, not 2"),
        (&["-p", "1"], "unexpected argument '-p'"),
        (&["no-such-file.toml"], "no-such-file.toml: can't read this file"),
    ] {
        let error = from_flags(flags).err().unwrap();
        assert!(error.starts_with(message), "{error}");
    }
}
