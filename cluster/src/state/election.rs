//! Replacing a primary. One of its replicas takes a new epoch, and needs the votes of most voters for it.
//!
//! A voter votes once in an epoch, so an epoch has at most one winner. The replica with the most data asks first.

use std::collections::BTreeSet;

use super::{Index, LinkId, MYSELF, SECOND, State};
use crate::packet::{Body, Header, Marks};
use crate::{Epoch, Flags, Millis, Node, NodeId};

/// Time for word of the failure to reach the voters, and for the replicas to compare their offsets.
const FIXED_DELAY: Millis = 200;
const RANDOM_DELAY: Millis = 200;

/// How much longer a replica waits for each one that is ahead of it.
const RANK_DELAY: Millis = SECOND;

/// The same for each other shard that needs an election, so that they don't split the votes of one epoch.
const SHARD_DELAY: Millis = SECOND / 2;

pub(super) struct Election {
    /// When the votes are asked for.
    starts_at: Millis,
    rank: usize,
    /// The epoch that they have been asked for in.
    epoch: Option<Epoch>,
    votes: BTreeSet<NodeId>,
}

impl State {
    pub(super) fn advance_election(&mut self) {
        if !self.is_candidate() {
            self.election = None;
            return;
        }
        // Votes count for this long, and a voter that has given one gives no other for the same primary meanwhile.
        let term = (2 * self.config.node_timeout).max(2 * SECOND);
        let mut election = match self.election.take() {
            Some(election) if self.now <= election.starts_at + 2 * term => election,
            _ => self.plan_election(),
        };
        match election.epoch {
            None => self.start_when_due(&mut election),
            Some(epoch)
                if election.votes.len() >= self.majority() && self.now <= election.starts_at + term =>
            {
                tracing::info!("Failover election won: I'm the new master.");
                self.set_epoch(epoch.max(self.myself().epoch));
                return self.replace_primary();
            }
            Some(_) => {}
        }
        self.election = Some(election);
    }

    fn is_candidate(&self) -> bool {
        let Some(primary) = self.primary().filter(|primary| primary.is_voter()) else { return false };
        let Self { config, replication, .. } = self;
        // The time that it takes to notice a failure is not held against the data.
        let max_silence = config.node_timeout.saturating_mul(config.validity_factor + 1);
        let is_fresh =
            replication.silence.is_some_and(|silence| config.validity_factor == 0 || silence <= max_silence);
        self.is_taking_over() || primary.is(Flags::FAILED) && !config.no_failover && is_fresh
    }

    /// Says now and then why a failed primary is not being replaced by this node.
    pub(super) fn explain_abstention(&self) {
        let has_failed =
            self.primary().is_some_and(|primary| primary.is_voter() && primary.is(Flags::FAILED));
        if has_failed && !self.is_candidate() && self.ticks.is_multiple_of(10 * SECOND / Self::TICK) {
            let reason = if self.config.no_failover { "it is set not to" } else { "it may lack many writes" };
            tracing::warn!("This node does not take over, since {reason}. CLUSTER FAILOVER FORCE makes it.");
        }
    }

    fn plan_election(&mut self) -> Election {
        let mut election = Election { starts_at: self.now, rank: 0, epoch: None, votes: BTreeSet::new() };
        if !self.is_taking_over() {
            let primary = self.myself().primary;
            let has_turn_before =
                |node: &&Node| node.is(Flags::FAILED) && node.is_voter() && Some(node.id) < primary;
            let shards =
                self.nodes().filter(has_turn_before).filter(|node| self.replicas_of(node.id).any(may_stand));
            election.rank = self.rank();
            election.starts_at +=
                shards.count() as Millis * SHARD_DELAY + election.rank as Millis * RANK_DELAY;
            election.starts_at += FIXED_DELAY + self.rng.u64(..RANDOM_DELAY);
            tracing::info!(
                "Start of election delayed for {} milliseconds (rank #{}, offset {}).",
                election.starts_at - self.now,
                election.rank,
                self.myself().offset
            );
            self.send_pongs(|node| node.primary == primary);
        }
        election
    }

    /// How many of the primary's other replicas have more data, or as much and a lower ID.
    fn rank(&self) -> usize {
        let myself = self.myself();
        let is_ahead =
            |node: &&Node| node.offset > myself.offset || node.offset == myself.offset && node.id < myself.id;
        self.nodes().filter(|node| node.primary == myself.primary && may_stand(node)).filter(is_ahead).count()
    }

    fn start_when_due(&mut self, election: &mut Election) {
        if !self.is_taking_over() {
            let rank = self.rank().max(election.rank);
            election.starts_at += (rank - election.rank) as Millis * RANK_DELAY;
            election.rank = rank;
        }
        if self.now >= election.starts_at {
            self.current_epoch += 1;
            (election.epoch, self.changes.must_save) = (Some(self.current_epoch), true);
            tracing::info!("Starting a failover election for epoch {}.", self.current_epoch);
            self.broadcast(|_| true, Body::VoteRequest);
        }
    }

    /// Takes the primary's slots. This node's epoch must already be the higher.
    pub(super) fn replace_primary(&mut self) {
        let Some(former) = self.primary_index() else { return };
        self.nodes[MYSELF].shard = self.nodes[former].shard;
        self.make_primary(MYSELF);
        for slot in self.nodes[former].slots.clone().iter() {
            // One that the primary had given up is on its way to another node, whose claim this one would now beat.
            self.assign(slot, (!self.unclaimed.contains(slot)).then_some(MYSELF));
        }
        (self.election, self.handover, self.wary_until) = (None, None, 0);
        self.myself_changed();
    }

    pub(super) fn hear_vote(&mut self, voter: Index, epoch: Epoch) {
        if let Some(election) = self.election.as_mut().filter(|election| election.epoch == Some(epoch))
            && self.nodes[voter].is_voter()
        {
            election.votes.insert(self.nodes[voter].id);
        }
    }

    pub(super) fn hear_vote_request(&mut self, candidate: Index, link: LinkId, request: &Header) {
        if !self.myself().is_voter() {
            return;
        }
        match self.primary_to_replace(candidate, request) {
            Ok(primary) => {
                tracing::info!(
                    "Failover auth granted to {} for epoch {}",
                    self.nodes[candidate],
                    self.current_epoch
                );
                (self.last_vote_epoch, self.changes.must_save) = (self.current_epoch, true);
                self.nodes[primary].voted_at = Some(self.now);
                // This node's own link to a candidate that has just started may not be open yet.
                self.send(vec![link], Body::Vote);
            }
            Err(reason) => {
                tracing::warn!("Failover auth denied to {}: {reason}", self.nodes[candidate]);
                self.correct_claim(candidate, link, &request.claim);
            }
        }
    }

    /// The candidate's primary, or why the candidate gets no vote.
    fn primary_to_replace(&self, candidate: Index, request: &Header) -> Result<Index, &'static str> {
        let primary = self.nodes[candidate].primary.filter(|&id| request.primary == Some(id));
        let primary = primary.and_then(|id| self.index_of(id)).ok_or("it is not known as a replica")?;
        let is_forced = request.marks.contains(Marks::FORCED);
        let voted_at = self.nodes[primary].voted_at;
        if request.current_epoch < self.current_epoch {
            Err("its epoch is over")
        } else if self.last_vote_epoch >= self.current_epoch {
            Err("this node has already voted in its epoch")
        } else if !is_forced && !self.nodes[primary].is(Flags::FAILED) {
            Err("its primary is up")
        } else if !is_forced && voted_at.is_some_and(|time| self.since(time) < 2 * self.config.node_timeout) {
            Err("this node has just voted to replace its primary")
        } else if self.rival_to(&request.claim).is_some() {
            Err("some of its slots have a newer owner")
        } else {
            Ok(primary)
        }
    }
}

fn may_stand(replica: &Node) -> bool {
    !replica.is(Flags::FAILING | Flags::NO_FAILOVER)
}
