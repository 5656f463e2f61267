//! The fuzz targets. Each feeds bytes to one parser by the way that users' bytes take, and checks what must hold of
//! any input. `docs/testing.md` says how to run them.

mod bench;
mod cluster;
mod commands;
mod config;
mod files;
mod lua;
mod requests;
mod seeds;
mod values;

/// Something to fuzz.
#[derive(Clone, Copy)]
pub struct Target {
    /// What `fuzz/run` calls it.
    pub name: &'static str,
    /// Tries one input, and panics at a fault.
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target.
pub const TARGETS: [Target; 18] = [
    Target { name: "resp", run: requests::resp, seeds: requests::resp_seeds },
    Target { name: "glob", run: requests::glob, seeds: requests::glob_seeds },
    Target { name: "commands", run: commands::commands, seeds: seeds::sessions },
    Target { name: "acl", run: commands::acl, seeds: commands::acl_seeds },
    Target { name: "restore", run: values::restore, seeds: values::restore_seeds },
    Target { name: "listpack", run: values::listpack, seeds: values::listpack_seeds },
    Target { name: "ziplist", run: values::ziplist, seeds: values::ziplist_seeds },
    Target { name: "rdb", run: files::rdb, seeds: files::rdb_seeds },
    Target { name: "aof", run: files::aof, seeds: files::aof_seeds },
    Target { name: "manifest", run: files::manifest, seeds: files::manifest_seeds },
    Target { name: "conf", run: config::conf, seeds: config::conf_seeds },
    Target { name: "toml", run: config::toml, seeds: config::toml_seeds },
    Target { name: "bus", run: cluster::bus, seeds: cluster::bus_seeds },
    Target { name: "nodes", run: cluster::nodes, seeds: cluster::nodes_seeds },
    Target { name: "cjson", run: lua::cjson, seeds: lua::cjson_seeds },
    Target { name: "cmsgpack", run: lua::cmsgpack, seeds: lua::cmsgpack_seeds },
    Target { name: "struct", run: lua::record, seeds: lua::record_seeds },
    Target { name: "pattern", run: lua::pattern, seeds: lua::pattern_seeds },
];

#[test]
fn each_target_takes_its_seeds_whole_and_cut() {
    let has_lua = bench::catalog(|_| true).tables().iter().any(|table| table.group() == "scripting");
    let lua = ["cjson", "cmsgpack", "struct", "pattern"];
    for target in TARGETS.iter().filter(|target| has_lua || !lua.contains(&target.name)) {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{}", target.name);
        for seed in seeds.iter().step_by(seeds.len().div_ceil(100)) {
            (target.run)(seed);
            (target.run)(&seed[..seed.len() / 2]);
        }
    }
}
