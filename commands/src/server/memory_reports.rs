//! The texts of `MEMORY DOCTOR` and `MEMORY MALLOC-STATS`, which are for people to read.

use std::collections::BTreeMap;
use std::fmt::Write;

use tenon_core::command::MemoryTotals;
use tenon_core::structure::PageUse;

/// Less than this is not worth anyone's attention, whatever share it is.
const NOTEWORTHY: usize = 8 << 20;

/// What a diagnosis is made from, in bytes.
pub(super) struct Symptoms {
    pub(super) totals: MemoryTotals,
    pub(super) slack: usize,
    pub(super) resident: Option<usize>,
    /// `maxmemory`, if nothing may be evicted to stay under it.
    pub(super) hard_limit: Option<usize>,
}

pub(super) fn diagnosis(symptoms: &Symptoms) -> String {
    let &Symptoms { totals: MemoryTotals { used, peak, clients, replicas }, slack, resident, hard_limit } =
        symptoms;
    let mut findings = Vec::new();
    if let Some(limit) = hard_limit.filter(|limit| used > limit - limit / 10) {
        findings.push(format!(
            "{} of maxmemory's {} are used, and writes fail at the limit. Raise it, or choose a maxmemory-policy.",
            megabytes(used),
            megabytes(limit)
        ));
    }
    let unexplained = resident.map_or(0, |resident| resident.saturating_sub(used + slack + replicas));
    let excesses = [
        (
            clients,
            used / 4,
            "Clients' buffers",
            "CLIENT LIST shows whose, as tot-mem; maxmemory-clients bounds them.",
        ),
        (
            replicas,
            used / 4,
            "Replicas' buffers",
            "A replica is behind, or is taking a snapshot; see INFO replication.",
        ),
        (slack, used / 8, "Free slots among the entries", "MEMORY PURGE moves the entries together."),
        (
            unexplained.saturating_sub(NOTEWORTHY),
            used / 2,
            "Uses that used_memory does not count",
            "Those are Lua, the backlog, a running snapshot, and what the allocator keeps of large values.",
        ),
    ];
    for (bytes, usual, what, advice) in excesses {
        if bytes > usual.max(NOTEWORTHY) {
            findings.push(format!("{what} take at least {}. {advice}", megabytes(bytes)));
        }
    }
    if peak - used > (used / 2).max(NOTEWORTHY) {
        findings.push(format!("The peak was {}. Size the machine for that.", megabytes(peak)));
    }
    let verdict = if findings.is_empty() { " Nothing is out of the ordinary." } else { "" };
    let findings: String = findings.iter().map(|finding| format!(" * {finding}\n")).collect();
    format!("{} are used.{verdict}\n{findings}", megabytes(used))
}

fn megabytes(bytes: usize) -> String {
    format!("{:.1} MB", bytes as f64 / f64::from(1 << 20))
}

/// A line for each size of cell.
pub(super) fn census(pages: impl Iterator<Item = PageUse>) -> String {
    let mut classes = BTreeMap::<_, [usize; 3]>::new();
    for page in pages {
        let [pages, entries, bytes] = classes.entry(page.cell_size).or_default();
        (*pages, *entries, *bytes) = (*pages + 1, *entries + page.live, *bytes + page.size);
    }
    let mut text =
        String::from("The pages that hold the databases' entries. Larger values are on the heap.\n");
    _ = writeln!(text, "{:>6} {:>8} {:>12} {:>14} {:>5}", "slot", "pages", "entries", "bytes", "used");
    for (cell, [pages, entries, bytes]) in classes {
        _ = writeln!(text, "{cell:6} {pages:8} {entries:12} {bytes:14} {:4}%", 100 * cell * entries / bytes);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    #[test]
    fn each_symptom_has_its_own_finding() {
        type Worsen = fn(&mut Symptoms);
        let cases: [(Worsen, &str); 7] = [
            (|_| {}, "100.0 MB are used. Nothing is out of the ordinary.\n"),
            (|it| it.hard_limit = Some(105 * MB), " * 100.0 MB of maxmemory's 105.0 MB are used"),
            (|it| it.totals.clients = 30 * MB, " * Clients' buffers take at least 30.0 MB"),
            (|it| it.totals.replicas = 30 * MB, " * Replicas' buffers take at least 30.0 MB"),
            (|it| it.slack = 20 * MB, " * Free slots among the entries take at least 20.0 MB"),
            (|it| it.resident = Some(209 * MB), "does not count take at least 100.0 MB"),
            (|it| it.totals.peak = 200 * MB, " * The peak was 200.0 MB"),
        ];
        for (worsen, finding) in cases {
            let totals = MemoryTotals { used: 100 * MB, peak: 120 * MB, clients: MB, replicas: 0 };
            let mut symptoms = Symptoms { totals, slack: MB, resident: Some(115 * MB), hard_limit: None };
            worsen(&mut symptoms);
            let text = diagnosis(&symptoms);
            assert!(text.contains(finding) && text.lines().count() <= 2, "{text}");
        }
    }
}
