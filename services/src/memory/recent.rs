//! The largest buffers that any client has had lately, by which monitoring spots a slow reader or a huge request.

use tenon_core::client::Clients;
use tenon_core::time::{Micros, SECOND};

/// How many seconds count as lately, as in Redis.
const WINDOW: u64 = 8;

/// The bytes of input and of output that wait.
type Sizes = [usize; 2];

/// A ring of samples, one for each second with traffic. A buffer that fills and drains between two is missed.
#[derive(Default)]
pub(super) struct RecentBuffers([(u64, Sizes); WINDOW as usize]);

impl RecentBuffers {
    pub(super) fn sample(&mut self, clients: &Clients, now: Micros) {
        let second = now / SECOND;
        let sample = &mut self.0[(second % WINDOW) as usize];
        if sample.0 != second {
            *sample = (second, at_present(clients));
        }
    }

    pub(super) fn largest(&self, clients: &Clients, now: Micros) -> Sizes {
        let recent = self.0.iter().filter(|(second, _)| second + WINDOW > now / SECOND);
        recent.map(|&(_, sizes)| sizes).fold(at_present(clients), larger)
    }
}

fn at_present(clients: &Clients) -> Sizes {
    clients.active().map(|client| [client.input_size().0, client.unsent_size()]).fold([0; 2], larger)
}

fn larger(a: Sizes, b: Sizes) -> Sizes {
    [a[0].max(b[0]), a[1].max(b[1])]
}
