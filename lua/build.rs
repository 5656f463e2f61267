//! Compiles changed copies of two of Lua's files, which take the place of those that mlua builds.
//!
//! A linker takes a file from an archive only for a symbol that is still undefined. These files come first and are
//! linked whole, so their stock twins are never taken. mlua's feature `external` would have us build all of Lua
//! instead, but Cargo can't combine it with the `vendored` of a program that embeds the server and uses mlua too.

use std::path::{Path, PathBuf};
use std::{env, fs};

/// A file, and each text in it with its replacement. The texts are as the preprocessor leaves them.
type Patch = (&'static str, &'static [(&'static str, &'static str)]);

const PATCHES: [Patch; 2] = [
    (
        "lstring",
        &[
            // Stock Lua hashes at most 32 bytes of a string, so strings that differ elsewhere share one chain. Up to
            // 64 bytes, its own function now takes every byte, which gives tables the order that they have in Redis.
            // That is too slow for longer strings.
            (
                "for (l1=l; l1>=step; l1-=step)",
                "extern unsigned int tenon_lua_hash(const char *, size_t);
                 if (l > 64) h = tenon_lua_hash(str, l); else\n#pragma GCC unroll 8
                 for (l1=l; l1>0; l1--)",
            ),
            // Long strings in one chain often share a long prefix.
            ("ts->tsv.len == l &&", "ts->tsv.hash == h && ts->tsv.len == l &&"),
        ],
    ),
    // An index of -2^31 overflows the check of an array's bounds (CVE-2025-46817). `-fwrapv` defines that.
    ("ltable", &[]),
];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
    let stock = preprocess_lua(&out.join("stock"));
    let mut build = cc::Build::new();
    for (name, changes) in PATCHES {
        let path = stock.iter().find(|path| path.to_string_lossy().ends_with(&format!("{name}.o")));
        let path = path.unwrap_or_else(|| panic!("lua-src has no {name}.c"));
        let mut source = String::from_utf8_lossy(&fs::read(path).expect("it was just written")).into_owned();
        for (old, new) in changes {
            assert_eq!(source.matches(old).count(), 1, "{name}.c must have {old:?} once");
            source = source.replace(old, new);
        }
        let patched = out.join(name).with_extension("i");
        fs::write(&patched, source).expect("OUT_DIR can be written");
        build.file(patched);
    }
    build.warnings(false).flag("-fwrapv").link_lib_modifier("+whole-archive").compile("tenon-lua");
}

/// lua-src does not say where its sources are. With `-E`, each object file that it builds is one of them instead,
/// with its headers included and under the same definitions as in mlua's build.
#[allow(unsafe_code)]
fn preprocess_lua(out: &Path) -> Vec<PathBuf> {
    let flags = env::var("CFLAGS").unwrap_or_default();
    // SAFETY: no other thread is running.
    unsafe { env::set_var("CFLAGS", format!("{flags} -E")) };
    let built = lua_src::Build::new().out_dir(out).build(lua_src::Lua51);
    // SAFETY: as above.
    unsafe { env::set_var("CFLAGS", flags) };
    let files = fs::read_dir(built.lib_dir()).expect("it was just written");
    files.map(|file| file.expect("it was just written").path()).collect()
}
