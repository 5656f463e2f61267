//! The sessions that clients may resume. rustls's own cache has no time limit.

use std::collections::{HashMap, VecDeque};
use std::fmt::{self, Debug};
use std::sync::Mutex;

use rustls::server::StoresServerSessions;
use tenon_core::config::Settings;
use tenon_core::time::{Micros, SECOND};

use super::{SharedTime, settings};

/// What OpenSSL makes of a timeout of zero.
const FALLBACK_SECONDS: u64 = 2 * 60 * 60;

pub(super) struct Sessions(Mutex<Cache>);

struct Cache {
    capacity: usize,
    lifetime: Micros,
    time: SharedTime,
    by_id: HashMap<Vec<u8>, Vec<u8>>,
    /// When each session was stored, oldest first. Ids are random, and never stored twice.
    ages: VecDeque<(Micros, Vec<u8>)>,
}

impl Sessions {
    pub(super) fn new(settings: &Settings, time: SharedTime) -> Self {
        let (size, seconds) =
            (*settings.get(&settings::SESSION_CACHE_SIZE), *settings.get(&settings::SESSION_CACHE_TIMEOUT));
        Self(Mutex::new(Cache {
            capacity: if size == 0 { usize::MAX } else { size },
            lifetime: SECOND * if seconds == 0 { FALLBACK_SECONDS } else { seconds as u64 },
            time,
            by_id: HashMap::new(),
            ages: VecDeque::new(),
        }))
    }

    fn with<T>(&self, act: impl FnOnce(&mut Cache) -> Option<T>) -> Option<T> {
        let cache = &mut *self.0.lock().ok()?;
        while let Some((_, id)) =
            cache.ages.pop_front_if(|(stored, _)| cache.time.get() >= *stored + cache.lifetime)
        {
            cache.by_id.remove(&id);
        }
        act(cache)
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, id: Vec<u8>, session: Vec<u8>) -> bool {
        let store = |cache: &mut Cache| {
            if cache.ages.len() == cache.capacity {
                cache.by_id.remove(&cache.ages.pop_front()?.1);
            }
            cache.ages.push_back((cache.time.get(), id.clone()));
            cache.by_id.insert(id, session);
            Some(())
        };
        self.with(store).is_some()
    }

    fn get(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.with(|cache| cache.by_id.get(id).cloned())
    }

    fn take(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.with(|cache| cache.by_id.remove(id))
    }

    fn can_cache(&self) -> bool {
        true
    }
}

/// Sessions hold secrets.
impl Debug for Sessions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sessions").finish_non_exhaustive()
    }
}
