//! Scalable Bloom filters, with RedisBloom's commands.

mod bits;
mod filter;
mod options;

use tenon_plugin::Boolean;
use tenon_plugin::prelude::*;

use filter::{Filter, Fingerprint};
use options::Options;

const NOT_FOUND: Error = Error::fixed("ERR not found");

/// The plugin.
pub struct Bloom;

tenon_plugin::export!(Bloom);

impl CommandTable for Bloom {
    fn group(&self) -> &'static str {
        "bloom"
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        vec![
            Command::write("BF.RESERVE", reserve).arity(-4).key(1).grows()
                .syntax("key error-rate capacity [EXPANSION expansion] [NONSCALING]")
                .summary("Creates an empty filter."),
            Command::write("BF.ADD", add).arity(3).key(1).grows().fast()
                .syntax("key item").summary("Adds an item, and says whether it is new."),
            Command::write("BF.MADD", madd).arity(-3).key(1).grows().fast()
                .syntax("key item [item ...]").summary("Adds items, and says of each whether it is new."),
            Command::write("BF.INSERT", insert).arity(-4).key(1).grows().fast()
                .syntax("key [CAPACITY capacity] [ERROR error] [EXPANSION expansion] [NOCREATE] [NONSCALING] \
                         ITEMS item [item ...]")
                .summary("Adds items to a filter, which it creates with these sizes if it must."),
            Command::read("BF.EXISTS", exists).arity(3).key(1).fast()
                .syntax("key item").summary("Says whether an item may have been added."),
            Command::read("BF.MEXISTS", mexists).arity(-3).key(1).fast()
                .syntax("key item [item ...]").summary("Says of each item whether it may have been added."),
            Command::read("BF.CARD", card).arity(2).key(1).fast()
                .syntax("key").summary("Counts the items that were new when they were added."),
            Command::read("BF.INFO", info).arity(-2).key(1).fast()
                .syntax("key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]").summary("Describes a filter."),
        ]
    }

    fn types(&self) -> Vec<Type> {
        vec![Type::of::<Filter>()]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&options::ERROR_RATE, &options::CAPACITY, &options::EXPANSION]
    }
}

fn reserve(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let mut options =
        Options { error_rate: Some(args.parse()?), capacity: Some(args.parse()?), ..Options::default() };
    while !args.is_empty() {
        if args.flag("EXPANSION") {
            args.peek().ok_or(Error::fixed("ERR no expansion"))?;
            options.expansion = Some(args.parse()?);
        } else if args.flag("NONSCALING") {
            options.non_scaling = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    options.check()?;
    if cx.db.read::<Filter>(key)?.is_some() {
        return Err(Error::fixed("ERR item exists"));
    }
    options.create(cx, key)?;
    cx.reply.send(OK)
}

fn add(cx: &mut Context, mut args: Args) -> Result {
    let mut outcome = Ok(false);
    add_items(cx, args.key()?, args, Some(Options::default()), |added| outcome = added)?;
    cx.reply.send(Boolean(outcome?))
}

fn madd(cx: &mut Context, mut args: Args) -> Result {
    add_and_list(cx, args.key()?, args, Some(Options::default()))
}

fn insert(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut options, mut may_create) = (args.key()?, Options::default(), true);
    while !args.flag("ITEMS") && !args.is_empty() {
        match &*args.bytes()?.to_ascii_uppercase() {
            b"ERROR" => options.error_rate = Some(args.parse().or(Err(Error::fixed("Bad error rate")))?),
            b"CAPACITY" => options.capacity = Some(args.parse().or(Err(Error::fixed("Bad capacity")))?),
            b"EXPANSION" => options.expansion = Some(args.parse().or(Err(Error::fixed("Bad expansion")))?),
            b"NONSCALING" => options.non_scaling = true,
            b"NOCREATE" => may_create = false,
            _ => return Err(Error::fixed("Unknown argument received")),
        }
    }
    args.peek().ok_or(Error::fixed("ERR wrong number of arguments for 'bf.insert' command"))?;
    add_and_list(cx, key, args, may_create.then_some(options))
}

fn add_and_list(cx: &mut Context, key: &[u8], items: Args, options: Option<Options>) -> Result {
    let mut outcomes = Vec::with_capacity(items.len());
    add_items(cx, key, items, options, |added| outcomes.push(added))?;
    cx.reply.array(outcomes.len());
    outcomes.into_iter().try_for_each(|outcome| match outcome {
        Ok(added) => cx.reply.send(Boolean(added)),
        Err(error) => cx.reply.send(&error),
    })
}

/// Reports of each item whether it was new, up to the first that does not fit. With `options` it creates the filter.
fn add_items(
    cx: &mut Context,
    key: &[u8],
    items: Args,
    options: Option<Options>,
    mut report: impl FnMut(Result<bool>),
) -> Result {
    if let Some(mut filter) = cx.db.write::<Filter>(key, "bf.add")? {
        for item in items.map(Fingerprint::of) {
            match (!filter.contains(item)).then(|| filter.room()).transpose() {
                Ok(room) => report(Ok(room.map(|room| filter.insert(item, room)).is_some())),
                Err(error) => {
                    report(Err(error));
                    break;
                }
            }
        }
        return Ok(());
    }
    options.ok_or(NOT_FOUND)?.create(cx, key)?;
    cx.propagate([b"BF.MADD", key].into_iter().chain(items.clone()))?;
    add_items(cx, key, items, None, report)
}

fn exists(cx: &mut Context, mut args: Args) -> Result {
    let filter = filter_or_none(&mut cx.db, args.key()?)?;
    cx.reply.send(contains(filter, args.bytes()?))
}

fn mexists(cx: &mut Context, mut args: Args) -> Result {
    let filter = filter_or_none(&mut cx.db, args.key()?)?;
    cx.reply.send_all(args.map(|item| contains(filter, item)))
}

/// As in RedisBloom, a key of another type contains nothing. A filter that can't be loaded is still an error.
fn filter_or_none<'a>(db: &'a mut tenon_plugin::Db, key: &[u8]) -> Result<Option<&'a Filter>> {
    db.read(key).or_else(|error| if error == Error::WRONG_TYPE { Ok(None) } else { Err(error) })
}

fn contains(filter: Option<&Filter>, item: &[u8]) -> Boolean {
    Boolean(filter.is_some_and(|filter| filter.contains(Fingerprint::of(item))))
}

fn card(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.read(args.key()?)?.map_or(0, Filter::items))
}

fn info(cx: &mut Context, mut args: Args) -> Result {
    let filter: &Filter = cx.db.read(args.key()?)?.ok_or(NOT_FOUND)?;
    let fields = [
        ("CAPACITY", ("Capacity", Some(filter.capacity()))),
        ("SIZE", ("Size", Some((size_of::<Filter>() + filter.size()) as u64))),
        ("FILTERS", ("Number of filters", Some(filter.layers.len() as u64))),
        ("ITEMS", ("Number of items inserted", Some(filter.items()))),
        ("EXPANSION", ("Expansion rate", Some(filter.expansion).filter(|&expansion| expansion > 0))),
    ];
    if args.is_empty() {
        cx.reply.map(fields.len());
        return fields
            .into_iter()
            .try_for_each(|(_, (title, value))| cx.reply.add(Status(title)).send(value));
    }
    let (title, value) = args.option(&fields).ok_or(Error::fixed("Invalid information value"))?;
    args.finish()?;
    if cx.reply.is_resp3() { cx.reply.map(1).add(Status(title)) } else { cx.reply.array(1) }.send(value)
}
