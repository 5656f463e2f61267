//! Telling the kernel how readily to kill the process when memory runs out.

use std::{fs, io};

use tenon_core::config::process::{Adjustment, OOM_SCORE_ADJ, OOM_SCORE_ADJ_VALUES};
use tenon_core::config::{Refusal, Settings};

const FILE: &str = "/proc/self/oom_score_adj";

#[derive(Default)]
pub(crate) struct OomScore {
    /// What the process had, once that has been changed.
    original: Option<i64>,
    /// The scores of a primary and of a replica, while they are adjusted.
    by_role: Option<[i64; 2]>,
    is_replica: bool,
}

impl OomScore {
    pub(crate) fn follow(&mut self, settings: &Settings) -> Result<(), Refusal> {
        self.adjust(settings).map_err(|error| Refusal {
            setting: &OOM_SCORE_ADJ,
            reason: format!(
                "Failed to set current oom_score_adj: {error}; a lower score needs CAP_SYS_RESOURCE"
            ),
        })
    }

    pub(crate) fn set_role(&mut self, is_replica: bool) {
        self.is_replica = is_replica;
        _ = self.write().inspect_err(|error| tracing::warn!("Can't write {FILE}: {error}"));
    }

    fn adjust(&mut self, settings: &Settings) -> io::Result<()> {
        let adjustment = *settings.get(&OOM_SCORE_ADJ);
        if adjustment == Adjustment::None {
            self.by_role = None;
            return self.original.take().map_or(Ok(()), |score| fs::write(FILE, score.to_string()));
        }
        if self.original.is_none() {
            self.original = Some(fs::read_to_string(FILE)?.trim().parse().map_err(io::Error::other)?);
        }
        let base = self.original.filter(|_| adjustment == Adjustment::Relative).unwrap_or(0);
        let [primary, replica, _] =
            settings.get(&OOM_SCORE_ADJ_VALUES).map(|score| (base + score).clamp(-1000, 1000));
        self.by_role = Some([primary, replica]);
        self.write()
    }

    fn write(&self) -> io::Result<()> {
        self.by_role
            .map_or(Ok(()), |scores| fs::write(FILE, scores[usize::from(self.is_replica)].to_string()))
    }
}
