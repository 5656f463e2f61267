//! Keeps `include/tenon.h` true to the crate, and the crate true to what has been released.

use std::{env, fs};

use cbindgen::{Builder, Config, DocumentationStyle, Language, Style};

const PREAMBLE: &str = "\
// The C ABI of Tenon's plugins. docs/plugins.md gives its rules.
// A library exports one entry, with any NAME: const TenonPlugin *tenon_plugin_NAME(void)
// This file is generated: UPDATE_GENERATED=1 cargo test -p tenon-plugin-abi";

const MACROS: &str = "
struct TenonContext;

// A string literal as TenonBytes: TENON_TEXT in an initialiser, and TENON_BYTES in an expression.
#define TENON_TEXT(literal) {(const uint8_t *)(literal), sizeof(literal) - 1}
#define TENON_BYTES(literal) ((TenonBytes)TENON_TEXT(literal))

// The first fields of every TenonPlugin.
#define TENON_PLUGIN_HEAD .abi_version = TENON_ABI_VERSION, .size = sizeof(TenonPlugin), .host_size = sizeof(TenonHost)";

fn generate(documentation: bool) -> String {
    let mut config = Config::default();
    (config.language, config.style, config.usize_is_size_t) = (Language::C, Style::Both, true);
    (config.documentation, config.documentation_style) = (documentation, DocumentationStyle::C99);
    (config.header, config.after_includes) = (Some(PREAMBLE.into()), Some(MACROS.into()));
    (config.include_guard, config.line_length) =
        (Some("TENON_H".into()), if documentation { 110 } else { 1000 });
    config.export.include = vec!["Plugin".into()];
    let types =
        "Status Bytes Sink Plugin Handler Command KeyRange Type Setting KeyEvent Kind Shape Context Host";
    config.export.rename = types.split(' ').map(|name| (name.into(), format!("Tenon{name}"))).collect();
    let mut header = Vec::new();
    Builder::new().with_config(config).with_src("src/lib.rs").generate().unwrap().write(&mut header);
    String::from_utf8(header).unwrap()
}

/// Each constant, type and field, as one line. A field's line has its struct and its place there.
fn declarations() -> Vec<String> {
    let (mut found, mut within) = (Vec::new(), None);
    let header = generate(false);
    for line in header.lines().map(str::trim) {
        if let Some(name) = line.strip_prefix("typedef struct ").and_then(|rest| rest.strip_suffix(" {")) {
            within = Some((name, 0));
        } else if line.starts_with('}') {
            within = None;
        } else if let Some((name, place)) = &mut within {
            found.push(format!("{name} {place}: {line}"));
            *place += 1;
        } else if line.starts_with("#define") || line.starts_with("typedef") {
            found.push(line.into());
        }
    }
    found
}

#[test]
fn the_header_is_current() {
    let (path, header) = ("include/tenon.h", generate(true));
    if env::var_os("UPDATE_GENERATED").is_some() {
        fs::write(path, &header).unwrap();
    }
    let is_current = fs::read_to_string(path).is_ok_and(|found| found == header);
    assert!(is_current, "{path} is out of date; run UPDATE_GENERATED=1 cargo test -p tenon-plugin-abi");
}

/// The order and types of a C struct's fields decide its layout, so this pins layouts and signatures alike.
#[test]
fn nothing_that_was_released_has_changed() {
    let (current, released) = (declarations(), include_str!("released.txt"));
    let broken: Vec<_> = released.lines().filter(|&line| !current.iter().any(|now| now == line)).collect();
    assert!(broken.is_empty(), "built plugins rely on these:\n{}", broken.join("\n"));

    let added: Vec<_> = current.into_iter().filter(|line| !released.lines().any(|old| old == line)).collect();
    let is_frozen = |line: &String| line.starts_with("TenonBytes ");
    assert!(!added.iter().any(is_frozen), "TenonBytes is passed by value, so it can't grow");
    assert!(added.is_empty(), "append these to tests/released.txt:\n{}", added.join("\n"));
}
