//! Slots and their keys: who owns them, and moving them.

use tenon_cluster::{Flags as NodeFlags, NodeId, Slot, SlotSet, State, Transfer};
use tenon_core::keyspace::hash_slot;
use tenon_core::prelude::*;

use super::{ADMINISTRATIVE, as_slot, find_node, parse_slot, require_cluster, with};
use crate::cluster::Cluster;
use crate::cluster::keys::remove_some_keys;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler, arity| Command::new(name, handler).arity(arity).flags(ADMINISTRATIVE);
    let removing = |name, handler| Command::write(name, handler).categories(Categories::KEYSPACE | Categories::DANGEROUS);
    vec![
        Command::new("CLUSTER KEYSLOT", keyslot).arity(3).flags(Flags::ANYTIME)
            .syntax("name").summary("Gives the hash slot of a key."),
        Command::new("CLUSTER COUNTKEYSINSLOT", countkeysinslot).arity(3).flags(Flags::STALE)
            .syntax("slot").summary("Counts this node's keys in a slot."),
        Command::new("CLUSTER GETKEYSINSLOT", getkeysinslot).arity(4).flags(Flags::STALE).tips(Tips::VARIES)
            .syntax("slot count").summary("Lists some of them."),
        spec("CLUSTER ADDSLOTS", |cx, args| add(cx, args, parse_slots), -3)
            .syntax("slot [slot ...]").summary("Takes slots that have no owner."),
        spec("CLUSTER ADDSLOTSRANGE", |cx, args| add(cx, args, parse_ranges), -4)
            .syntax("first last [first last ...]").summary("Takes ranges of such slots."),
        spec("CLUSTER DELSLOTS", |cx, args| delete(cx, args, parse_slots), -3)
            .syntax("slot [slot ...]").summary("Forgets who owns some slots."),
        spec("CLUSTER DELSLOTSRANGE", |cx, args| delete(cx, args, parse_ranges), -4)
            .syntax("first last [first last ...]").summary("Forgets who owns ranges of slots."),
        spec("CLUSTER FLUSHSLOTS", flushslots, 2)
            .summary("Gives up all slots of a node that has no keys."),
        spec("CLUSTER SETSLOT", setslot, -4).flags(Flags::FROM_PRIMARY)
            .syntax("slot <IMPORTING node | MIGRATING node | NODE node | STABLE> [TIMEOUT milliseconds]")
            .summary("Begins, ends or calls off the move of a slot."),
        removing("CLUSTER FLUSHSLOT", flushslot).arity(-3).flags(Flags::ADMIN)
            .syntax("slot [ASYNC | SYNC]").summary("Removes this node's keys in a slot."),
        removing("TRIMSLOTS", trimslots).arity(-5)
            .syntax("RANGES count first last [first last ...]").summary("Removes its keys in slots that are not its own."),
    ]
}

fn keyslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    cx.reply.send(u32::from(hash_slot(args.bytes()?)))
}

fn countkeysinslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let slot = as_slot(args.integer()?).ok_or(Error::fixed("ERR Invalid slot"))?;
    cx.reply.send(cx.db.count_in_slot(slot))
}

fn getkeysinslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let request = as_slot(args.integer()?).zip(usize::try_from(args.integer()?).ok());
    let (slot, count) = request.ok_or(Error::fixed("ERR Invalid slot or number of keys"))?;
    cx.reply.send_all(cx.db.keys_in_slot(slot, count))
}

/// Reads ranges of slots, each as its first and its last.
type Parser = fn(&Context, Args) -> Result<Vec<(Slot, Slot)>>;

fn parse_slots(_: &Context, mut args: Args) -> Result<Vec<(Slot, Slot)>> {
    (0..args.len()).map(|_| parse_slot(&mut args).map(|slot| (slot, slot))).collect()
}

fn parse_ranges(cx: &Context, mut args: Args) -> Result<Vec<(Slot, Slot)>> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(cx.running().map_or("", |command| &command.label)));
    }
    let count = args.len() / 2;
    let range = |_| match (parse_slot(&mut args)?, parse_slot(&mut args)?) {
        (first, last) if first > last => {
            Err(Error::new(format!("ERR start slot number {first} is greater than end slot number {last}")))
        }
        range => Ok(range),
    };
    (0..count).map(range).collect()
}

/// The slots of some ranges, unless one is named twice or `objection` finds fault with it.
fn gather(ranges: Vec<(Slot, Slot)>, objection: impl Fn(Slot) -> Option<&'static str>) -> Result<SlotSet> {
    let mut slots = SlotSet::default();
    for slot in ranges.into_iter().flat_map(|(first, last)| first..=last) {
        if let Some(fault) =
            objection(slot).or_else(|| (!slots.insert(slot)).then_some("specified multiple times"))
        {
            return Err(Error::new(format!("ERR Slot {slot} {fault}")));
        }
    }
    Ok(slots)
}

fn add(cx: &mut Context, args: Args, parse: Parser) -> Result {
    with(cx, |this, cx| {
        let slots = gather(parse(cx, args)?, |slot| this.state.owner(slot).map(|_| "is already busy"))?;
        if this.state.primary().is_some() {
            return Err(Error::fixed("ERR A replica can't take slots"));
        }
        for slot in slots.iter() {
            this.clear_if_lost(cx, slot);
            this.state.set_transfer(slot, None);
            this.state.set_owner(slot, Some(this.state.myself().id));
        }
        cx.reply.send(OK)
    })
}

fn delete(cx: &mut Context, args: Args, parse: Parser) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let slots =
            gather(parse(cx, args)?, |slot| state.owner(slot).is_none().then_some("is already unassigned"))?;
        slots.iter().for_each(|slot| state.set_owner(slot, None));
        cx.reply.send(OK)
    })
}

fn flushslots(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        if cx.db.key_count() > 0 {
            return Err(Error::fixed("ERR DB must be empty to perform CLUSTER FLUSHSLOTS."));
        }
        state.myself().slots.clone().iter().for_each(|slot| state.set_owner(slot, None));
        cx.reply.send(OK)
    })
}

#[derive(Clone, Copy)]
enum Step {
    Migrating(NodeId),
    Importing(NodeId),
    Owner(NodeId),
    Stable,
}

impl Step {
    /// Valkey's `TIMEOUT` bounds its wait for replicas. There is no such wait here.
    fn parse(state: &State, mut args: Args) -> Result<Self> {
        const INVALID: Error =
            Error::fixed("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");
        type Action = fn(NodeId) -> Step;
        let actions: [(_, Action); 3] =
            [("MIGRATING", Self::Migrating), ("IMPORTING", Self::Importing), ("NODE", Self::Owner)];
        let step = match args.option(&actions) {
            Some(action) => Some((action, args.next().ok_or(INVALID)?)),
            None => args.flag("STABLE").then_some(None).ok_or(INVALID)?,
        };
        if args.flag("TIMEOUT") {
            args.timeout_millis(0)?;
        }
        args.finish().or(Err(INVALID))?;
        let Some((action, name)) = step else { return Ok(Self::Stable) };
        let node = match (find_node(state, name), action(state.myself().id)) {
            (Ok(node), _) => node,
            (Err(unknown), Self::Owner(_)) => return Err(unknown),
            (Err(_), _) => return Err(Error::quoting("ERR I don't know about node ", name, "")),
        };
        if node.is(NodeFlags::PRIMARY) {
            Ok(action(node.id))
        } else {
            Err(Error::fixed("ERR Target node is not a master"))
        }
    }
}

fn setslot(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.is_replaying() {
        _ = with(cx, |this, _| note_primarys_step(&mut this.state, args));
        return cx.reply.send(OK);
    }
    with(cx, |this, cx| {
        if this.state.primary().is_some() {
            return Err(Error::fixed("ERR Please use SETSLOT only with masters."));
        }
        let (slot, myself) = (parse_slot(&mut args)?, this.state.myself().id);
        let is_mine = this.state.myself().slots.contains(slot);
        match Step::parse(&this.state, args)? {
            Step::Migrating(_) if !is_mine => {
                return Err(Error::new(format!("ERR I'm not the owner of hash slot {slot}")));
            }
            Step::Importing(_) if is_mine => {
                return Err(Error::new(format!("ERR I'm already the owner of hash slot {slot}")));
            }
            Step::Owner(owner) if is_mine && owner != myself && cx.db.count_in_slot(slot) > 0 => {
                return Err(Error::new(format!(
                    "ERR Can't assign hashslot {slot} to a different node while I still hold keys for this hash slot."
                )));
            }
            Step::Migrating(target) => this.state.set_transfer(slot, Some(Transfer::Migrating(target))),
            Step::Importing(source) => {
                this.clear_if_lost(cx, slot);
                this.state.set_transfer(slot, Some(Transfer::Importing(source)));
            }
            Step::Owner(owner) => {
                this.clear_if_lost(cx, slot);
                this.state.set_owner(slot, Some(owner));
            }
            Step::Stable => this.state.set_transfer(slot, None),
        }
        cx.reply.send(OK)
    })
}

/// Valkey passes each step on, so that a replica which takes over goes on with the move. Gossip says who owns the slot.
fn note_primarys_step(state: &mut State, mut args: Args) -> Result {
    let slot = parse_slot(&mut args)?;
    let transfer = match Step::parse(state, args)? {
        Step::Migrating(target) => Some(Transfer::Migrating(target)),
        Step::Importing(source) => Some(Transfer::Importing(source)),
        Step::Owner(_) | Step::Stable => None,
    };
    state.set_transfer(slot, transfer);
    Ok(())
}

/// Large values are freed in the background in either mode.
fn flushslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let slot = parse_slot(&mut args)?;
    _ = args.flag("ASYNC") || args.flag("SYNC");
    args.finish()?;
    while remove_some_keys(cx, slot) {}
    cx.reply.send(OK)
}

fn trimslots(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    if !args.flag("RANGES") {
        return Err(Error::fixed("ERR missing ranges argument"));
    } else if args.integer()?.checked_mul(2) != Some(args.len() as i64) {
        return Err(Error::fixed("ERR invalid number of ranges"));
    }
    let slots = gather(parse_ranges(cx, args)?, |_| None)?;
    if let Some(Cluster { state, .. }) = cx.server.services.get().filter(|_| !cx.db.is_replaying())
        && let Some(slot) =
            slots.iter().find(|&slot| state.shard_slots().contains(slot) || state.transfer(slot).is_some())
    {
        return Err(Error::new(format!("ERR the slot {slot} is served by this node")));
    }
    for slot in slots.iter() {
        while remove_some_keys(cx, slot) {}
    }
    cx.reply.send(OK)
}
