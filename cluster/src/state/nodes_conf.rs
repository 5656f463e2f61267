//! The view as text: the reply of `CLUSTER NODES`, and `nodes.conf`, which Redis and Valkey read and write too.
//!
//! ```text
//! id host:port@bus-port[,hostname[,name=value ...]] flags primary ping-time pong-time epoch link slot ...
//! vars currentEpoch 7 lastVoteEpoch 5
//! ```
//!
//! A slot is `5`, a range `5-9`, or a transfer, `[5->-target]` or `[5-<-source]`. Only the file has `name=value` fields.
//! Redis refuses a name that it does not know, so those that only Valkey has are read but not written.

use std::fmt::Write;

use fastrand::Rng;

use super::{Config, MYSELF, State, Transfer};
use crate::{
    Address, Epoch, Flags, Host, Millis, Node, NodeId, Ports, SLOTS, Slot, Viewer, is_nickname, is_plain_word,
};

const FLAG_NAMES: [(Flags, &str); 8] = [
    (Flags::MYSELF, "myself"),
    (Flags::PRIMARY, "master"),
    (Flags::REPLICA, "slave"),
    (Flags::SUSPECTED, "fail?"),
    (Flags::FAILED, "fail"),
    (Flags::HANDSHAKE, "handshake"),
    (Flags::NO_ADDRESS, "noaddr"),
    (Flags::NO_FAILOVER, "nofailover"),
];

/// Why a `nodes.conf` can't be read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("line {number}: {problem}")]
pub struct BadLine {
    number: usize,
    problem: &'static str,
}

/// One node's line.
struct Line {
    node: Node,
    slots: Vec<Slot>,
    transfers: Vec<(Slot, Transfer)>,
}

impl State {
    /// A node's line of `CLUSTER NODES`.
    pub fn describe(&self, node: &Node, viewer: Viewer) -> String {
        let (ip, port) = (node.client_ip(viewer), node.client_port(viewer.has_tls));
        let mut line = format!("{} {ip}:{port}@{}", node.id, node.address.ports.bus);
        if !node.announced.hostname.is_empty() {
            _ = write!(line, ",{}", node.announced.hostname);
        }
        self.describe_standing(node, &mut line);
        line
    }

    /// The text of `nodes.conf`.
    pub fn to_nodes_conf(&self) -> String {
        let mut text = String::new();
        for node in self.nodes().filter(|node| !node.is(Flags::HANDSHAKE)) {
            let (Address { host, ports: Ports { tcp, tls, bus } }, announced) =
                (node.address, &node.announced);
            _ = write!(text, "{} {host}:{tcp}@{bus},{},tls-port={tls}", node.id, announced.hostname);
            if !announced.nickname.is_empty() && is_nickname(announced.nickname.as_bytes()) {
                _ = write!(text, ",nodename={}", announced.nickname);
            }
            _ = write!(text, ",shard-id={}", self.shard_of(node));
            self.describe_standing(node, &mut text);
            text.push('\n');
        }
        text + &format!("vars currentEpoch {} lastVoteEpoch {}\n", self.current_epoch, self.last_vote_epoch)
    }

    /// Adds all that follows a node's address.
    fn describe_standing(&self, node: &Node, out: &mut String) {
        let flags =
            Vec::from_iter(FLAG_NAMES.iter().filter(|(flag, _)| node.is(*flag)).map(|&(_, name)| name));
        let flags = if flags.is_empty() { "noflags".into() } else { flags.join(",") };
        let primary = node.primary.map_or("-".into(), |id| id.to_string());
        let [pinged, answered] =
            [node.pinged_at, node.answered_at].map(|time| time.map_or(0, |time| self.unix_time(time)));
        let link =
            if node.is(Flags::MYSELF) || self.is_connected(node) { "connected" } else { "disconnected" };
        _ = write!(out, " {flags} {primary} {pinged} {answered} {} {link}", self.epoch_of(node));
        for range in node.slots.ranges() {
            _ = match range.into_inner() {
                (first, last) if first == last => write!(out, " {first}"),
                (first, last) => write!(out, " {first}-{last}"),
            };
        }
        for (slot, transfer) in self.transfers.iter().filter(|_| node.is(Flags::MYSELF)) {
            _ = match transfer {
                Transfer::Migrating(target) => write!(out, " [{slot}->-{target}]"),
                Transfer::Importing(source) => write!(out, " [{slot}-<-{source}]"),
            };
        }
    }

    /// The node that wrote this `nodes.conf`, as it starts again.
    pub fn from_nodes_conf(text: &str, config: Config, now: Millis, rng: Rng) -> Result<Self, BadLine> {
        let mut state = Self::new(config, now, rng);
        let (mut has_myself, mut number) = (false, 0);
        for line in text.lines() {
            number += 1;
            let words = Vec::from_iter(line.split_ascii_whitespace());
            let outcome = match &words[..] {
                [] => Ok(()),
                ["vars", variables @ ..] => state.load_variables(variables),
                words => parse_line(words, state.config.is_secure, now)
                    .and_then(|line| state.load(line, &mut has_myself)),
            };
            outcome.map_err(|problem| BadLine { number, problem })?;
        }
        state.finish_loading(has_myself).map_err(|problem| BadLine { number, problem })?;
        Ok(state)
    }

    fn load_variables(&mut self, words: &[&str]) -> Result<(), &'static str> {
        for pair in words.chunks(2) {
            let value = || pair.get(1).and_then(|value| parse_epoch(value)).ok_or("an epoch is not a number");
            match pair[0] {
                "currentEpoch" => self.current_epoch = self.current_epoch.max(value()?),
                "lastVoteEpoch" => self.last_vote_epoch = value()?,
                _ => {}
            }
        }
        Ok(())
    }

    fn load(
        &mut self,
        Line { node, slots, transfers }: Line,
        has_myself: &mut bool,
    ) -> Result<(), &'static str> {
        if self.nodes.contains_key(&node.id) || self.nodes.len() == Self::MAX_NODES {
            return Err("a node is listed twice, or there are too many");
        } else if node.is(Flags::HANDSHAKE) {
            return Ok(());
        }
        self.current_epoch = self.current_epoch.max(node.epoch);
        let index = if node.is(Flags::MYSELF) {
            if std::mem::replace(has_myself, true) {
                return Err("two nodes have the flag myself");
            }
            self.rename(MYSELF, node.id);
            self.nodes[MYSELF] = node;
            self.transfers.extend(transfers);
            MYSELF
        } else {
            self.nodes.insert_full(node.id, node).0
        };
        if !self.nodes[index].is(Flags::REPLICA) {
            slots.into_iter().for_each(|slot| self.assign(slot, Some(index)));
        }
        Ok(())
    }

    fn finish_loading(&mut self, has_myself: bool) -> Result<(), &'static str> {
        if !has_myself {
            return Err("no node has the flag myself");
        }
        for index in 0..self.nodes.len() {
            match self.nodes[index].primary.and_then(|id| self.index_of(id)) {
                Some(primary) => self.nodes[primary].flags.insert(Flags::WANTS_REPLICA),
                None => self.nodes[index].primary = None,
            }
        }
        if !self.myself().is(Flags::PRIMARY) && self.primary().is_none() {
            return Err("this node is no primary, and its own is not listed");
        }
        self.transfers.retain(|_, transfer| self.nodes.contains_key(&transfer.peer()));
        self.nodes[MYSELF].flags.remove(Flags::FAILING | Flags::NO_ADDRESS);
        self.describe_myself();
        Ok(())
    }
}

fn parse_line(words: &[&str], is_secure: bool, now: Millis) -> Result<Line, &'static str> {
    let [id, address, flags, primary, _, _, epoch, _, slots @ ..] = words else {
        return Err("it has too few fields");
    };
    let node_id = |text: &str| NodeId::parse(text.as_bytes()).ok_or("a node's ID is not valid");
    let mut node =
        Node::new(node_id(id)?, parse_flags(flags).ok_or("a flag is unknown")?, Address::default(), now);
    parse_address(address, is_secure, &mut node).ok_or("its address is not valid")?;
    node.epoch = parse_epoch(epoch).ok_or("an epoch is not a number")?;
    if node.is(Flags::REPLICA) {
        // The epoch on a replica's line is its primary's.
        (node.flags, node.epoch) = (node.flags.difference(Flags::PRIMARY), 0);
        node.primary = (*primary != "-").then(|| node_id(primary)).transpose()?.filter(|&id| id != node.id);
    }
    if node.is(Flags::NO_ADDRESS) && !node.is(Flags::MYSELF) {
        node.pinged_at = Some(now);
    }
    let mut line = Line { node, slots: Vec::new(), transfers: Vec::new() };
    for word in slots {
        match word.strip_prefix('[') {
            Some(transfer) => {
                line.transfers.push(parse_transfer(transfer).ok_or("a slot's transfer is not valid")?)
            }
            None => {
                let (first, last) = word.split_once('-').unwrap_or((word, word));
                let (first, last) = parse_slot(first).zip(parse_slot(last)).ok_or("a slot is not valid")?;
                line.slots.extend(first..=last);
            }
        }
    }
    Ok(line)
}

/// A suspicion is not kept, since it is formed anew in the same time.
fn parse_flags(text: &str) -> Option<Flags> {
    let flag = |name| match name {
        "noflags" | "fail?" => Some(Flags::empty()),
        _ => FLAG_NAMES.iter().find(|&&(_, known)| known == name).map(|&(flag, _)| flag),
    };
    text.split(',').map(flag).collect()
}

fn parse_address(text: &str, is_secure: bool, node: &mut Node) -> Option<()> {
    let mut fields = text.split(',');
    let (host, ports) = fields.next()?.rsplit_once(':')?;
    let (port, bus) = match ports.split_once('@') {
        Some((port, bus)) => (port.parse().ok()?, bus.parse().ok()?),
        None => (ports.parse().ok()?, ports.parse::<u16>().ok()?.checked_add(Ports::BUS_OFFSET)?),
    };
    let word = |text: &str| is_plain_word(text.as_bytes()).then(|| Box::from(text));
    node.address.host = Host::from(&word(host)?).ok()?;
    // The port before the `@` is of the kind that no field names, or else of the bus's own kind.
    node.address.ports = Ports { tcp: port, tls: 0, bus }.swapped_if(is_secure);
    let announced = &mut node.announced;
    announced.hostname = word(fields.next().unwrap_or_default())?;
    for field in fields {
        match field.split_once('=')? {
            ("shard-id", shard) => node.shard = NodeId::parse(shard.as_bytes())?,
            ("tls-port", tls) => node.address.ports = Ports { tcp: port, tls: tls.parse().ok()?, bus },
            ("tcp-port", tcp) => node.address.ports = Ports { tcp: tcp.parse().ok()?, tls: port, bus },
            ("nodename", name) => announced.nickname = word(name).unwrap_or_default(),
            ("availability-zone", zone) => announced.zone = word(zone).unwrap_or_default(),
            ("client-ipv4", ip) => announced.client_ipv4 = word(ip)?,
            ("client-ipv6", ip) => announced.client_ipv6 = word(ip)?,
            ("client-tcp-port", port) => announced.client_tcp_port = port.parse().ok()?,
            ("client-tls-port", port) => announced.client_tls_port = port.parse().ok()?,
            _ => {}
        }
    }
    Some(())
}

fn parse_transfer(text: &str) -> Option<(Slot, Transfer)> {
    let (slot, rest) = text.strip_suffix(']')?.split_once('-')?;
    let (arrow, peer) = rest.split_at_checked(2)?;
    let transfer = match (arrow, NodeId::parse(peer.as_bytes())?) {
        (">-", target) => Transfer::Migrating(target),
        ("<-", source) => Transfer::Importing(source),
        _ => return None,
    };
    Some((parse_slot(slot)?, transfer))
}

fn parse_slot(text: &str) -> Option<Slot> {
    text.parse().ok().filter(|&slot| usize::from(slot) < SLOTS)
}

/// An epoch from the bus has at most 63 bits, but this node may have counted on from there.
fn parse_epoch(text: &str) -> Option<Epoch> {
    text.parse().ok().filter(|&epoch| epoch <= Epoch::MAX / 4 * 3)
}
