//! Decides whether a difference is a fault, and finds the shortest episode that shows it.

use tenon_testkit::{Peer, Server};

use crate::episode::{Episode, quote};
use crate::excuses::{Parting, has_nul};
use crate::grammar::needs_valkey;
use crate::hazards::upper;
use crate::likeness::are_one_deadline;
use crate::stage::{Exchange, FLAGS, Stage};

const AS_VALKEY: &str = "Redis refuses it, and Valkey answers as Tenon does";

pub struct Court {
    tenon: Stage,
    oracle: Stage,
    older: [Stage; 2],
    valkey: Stage,
}

pub enum Verdict {
    Alike,
    /// The rest of the episode proves nothing, since the data may differ from here on.
    Excused(&'static str),
    Differs(Difference),
}

pub struct Difference {
    ours: Exchange,
    theirs: Exchange,
}

impl Court {
    pub fn new(tenon: &str, flags: &[&str]) -> Self {
        let stage = |peer: Peer| Stage::new(peer.start(&FLAGS).unwrap());
        let [name, threads] = &tenon_testkit::io_threads();
        let tenon = Stage::new(
            Server::start(tenon, &[&FLAGS, &[name.as_str(), threads][..], flags].concat()).unwrap(),
        );
        let older = [Peer::Redis8, Peer::Redis72].map(stage);
        Self { tenon, oracle: stage(Peer::Redis88), older, valkey: stage(Peer::Valkey9) }
    }

    pub fn tenon(&self) -> &Server {
        &self.tenon.server
    }

    /// The commands that were answered alike, and what came then.
    pub fn try_episode(&mut self, episode: &Episode) -> (Vec<Exchange>, Verdict) {
        let (mut agreed, theirs) = (self.tenon.play(episode), self.oracle.play(episode));
        let is_panic =
            |exchange: &Exchange| exchange.reply.as_error().is_some_and(|error| error.contains("panic"));
        assert!(!agreed.iter().any(is_panic), "{episode}{}", self.tenon.server.log());
        let verdict = match agreed.iter().zip(&theirs).position(|(ours, theirs)| !are_alike(ours, theirs)) {
            Some(at) => {
                let ours = agreed.split_off(at);
                let verdict =
                    self.judge(episode, Parting { agreed: &agreed, ours: &ours, theirs: &theirs[at] });
                agreed.extend(matches!(verdict, Verdict::Excused(AS_VALKEY)).then(|| ours[0].clone()));
                verdict
            }
            None => {
                assert_eq!(agreed.len(), theirs.len());
                Verdict::Alike
            }
        };
        agreed.retain(|exchange| !exchange.client.is_empty() && !exchange.command.is_empty());
        (agreed, verdict)
    }

    fn judge(&mut self, episode: &Episode, parting: Parting) -> Verdict {
        let (at, ours) = (parting.agreed.len(), &parting.ours[0]);
        let sides_with_tenon =
            |stage: &mut Stage| stage.play(episode).get(at).is_some_and(|it| are_alike(ours, it));
        if let Some(reason) = parting.excuse() {
            Verdict::Excused(reason)
        } else if parting.theirs.reply.as_error().is_some() && sides_with_tenon(&mut self.valkey) {
            Verdict::Excused(AS_VALKEY)
        } else if needs_valkey(&ours.command)
            && !self.valkey.play(episode).iter().zip(parting.agreed).all(|(it, ours)| are_alike(ours, it))
        {
            Verdict::Excused("only Valkey could tell, and it has parted from Redis before")
        } else if self.older.iter_mut().any(sides_with_tenon) {
            Verdict::Excused("an earlier Redis answers as Tenon does")
        } else {
            Verdict::Differs(Difference { ours: ours.clone(), theirs: parting.theirs.clone() })
        }
    }

    /// Drops steps for as long as a difference remains. Gives the transcript.
    pub fn shrink(&mut self, mut episode: Episode, mut difference: Difference) -> String {
        let subject = difference.subject();
        let mut keeps = |episode: &mut Episode, smaller: Episode| match self.try_episode(&smaller).1 {
            Verdict::Differs(other) if other.subject() == subject => {
                (*episode, difference) = (smaller, other);
                true
            }
            _ => false,
        };
        for len in [256, 64, 16, 4, 1, 1] {
            for first in (0..episode.steps.len()).step_by(len).rev() {
                let mut smaller = episode.clone();
                smaller.steps.drain(first..episode.steps.len().min(first + len));
                keeps(&mut episode, smaller);
            }
        }
        let Difference { ours, theirs } = &difference;
        let show = |exchange: &Exchange| {
            format!("{}> {}\n{}", exchange.client, quote(&exchange.command), exchange.reply)
        };
        format!("{episode}--- Tenon\n{}\n--- Redis 8.8\n{}\n", show(ours), show(theirs))
    }
}

impl Difference {
    /// What it is about, so that one fault is shrunk once.
    pub fn subject(&self) -> String {
        self.theirs.command.first().map_or(self.theirs.client.into(), |name| upper(name))
    }
}

/// An error may quote a word, which Redis cuts off at a NUL.
fn are_alike(ours: &Exchange, theirs: &Exchange) -> bool {
    let [our_start, their_start] = [ours, theirs]
        .map(|exchange| exchange.reply.as_error().map(|error| Vec::from_iter(error.split(' ').take(2))));
    ours == theirs
        || ours.command == theirs.command && are_one_deadline(&ours.command, &ours.reply, &theirs.reply)
        || has_nul(ours) && ours.command == theirs.command && our_start.is_some() && our_start == their_start
}
