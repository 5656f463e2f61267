//! The arguments of a search, in each of its spellings.

use std::rc::Rc;

use tenon_core::object::{Order, SortedSet};
use tenon_core::prelude::*;
use tenon_core::text::parse_double;

use super::area::{Area, Shape};
use super::polygon::Polygon;
use super::position::Position;
use super::text::{parse_position, parse_unit};

const FROMMEMBER: &str = "FROMMEMBER";
const FROMLONLAT: &str = "FROMLONLAT";
const BYRADIUS: &str = "BYRADIUS";
const BYBOX: &str = "BYBOX";
const BYPOLYGON: &str = "BYPOLYGON";
/// The options that store places, and whether each gives them their distances as scores.
const STORES: [(&str, bool); 2] = [("STORE", false), ("STOREDIST", true)];

/// How a command names its area.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// `GEORADIUS`: a position and a radius come first.
    AroundPoint,
    /// `GEORADIUSBYMEMBER`: a member and a radius come first.
    AroundMember,
    /// `GEOSEARCH`: with options.
    Search,
}

/// What a reply tells of each place besides its name.
#[derive(Clone, Copy, Default)]
pub(super) struct Details {
    pub(super) distance: bool,
    pub(super) score: bool,
    pub(super) position: bool,
}

impl Details {
    pub(super) fn count(self) -> usize {
        usize::from(self.distance) + usize::from(self.score) + usize::from(self.position)
    }
}

/// Which of the places in the area are wanted, and in what order of distance.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    pub(super) order: Option<Order>,
    pub(super) count: Option<usize>,
    /// Whether the first that are met will do.
    pub(super) any: bool,
}

#[derive(Default)]
pub(super) struct Query<'a> {
    /// With the option that gave each, since only that one may give another.
    centre: Option<(Position, &'static str)>,
    shape: Option<(Shape, &'static str)>,
    /// The metres in the unit of distances.
    pub(super) unit: f64,
    pub(super) selection: Selection,
    pub(super) details: Details,
    pub(super) destination: Option<Key<'a>>,
    pub(super) stores_distances: bool,
}

impl<'a> Query<'a> {
    /// Reads what follows the key of `set`. Unless the command `writes`, it has no options about storing.
    pub(super) fn parse(
        mut args: Args<'a>,
        form: Form,
        writes: bool,
        set: Option<&SortedSet>,
    ) -> Result<Self> {
        let mut query = Self::default();
        match form {
            Form::AroundPoint => {
                query.read_point(&mut args)?;
                query.read_circle(&mut args)?;
            }
            // With no set to search, Redis does not look at the radius.
            Form::AroundMember if set.is_none() => _ = args.split_off(3)?,
            Form::AroundMember => {
                query.read_member(&mut args, set)?;
                query.read_circle(&mut args)?;
            }
            Form::Search if writes => query.destination = Some(args.at(1).key()?),
            Form::Search => {}
        }
        while !args.is_empty() {
            let is_known = query.read_option(&mut args)?
                || (form == Form::Search && query.read_area_option(&mut args, set)?)
                || (writes && query.read_store_option(&mut args, form)?);
            if !is_known {
                return Err(Error::SYNTAX);
            }
        }
        query.check(form, args.at(0).bytes()?)?;
        Ok(query)
    }

    /// There is one if there is a set to search.
    pub(super) fn area(&self) -> Option<Area> {
        Some(Area::new(self.centre?.0, self.shape.clone()?.0))
    }

    fn read_option(&mut self, args: &mut Args) -> Result<bool> {
        match () {
            () if args.flag("WITHDIST") => self.details.distance = true,
            () if args.flag("WITHHASH") => self.details.score = true,
            () if args.flag("WITHCOORD") => self.details.position = true,
            () if args.flag("ANY") => self.selection.any = true,
            () if args.flag("ASC") => self.selection.order = Some(Order::Ascending),
            () if args.flag("DESC") => self.selection.order = Some(Order::Descending),
            () if args.flag("COUNT") => {
                let count = usize::try_from(args.integer()?).ok().filter(|&count| count > 0);
                self.selection.count = Some(count.ok_or(Error::fixed("ERR COUNT must be > 0"))?);
            }
            () => return Ok(false),
        }
        Ok(true)
    }

    fn read_area_option(&mut self, args: &mut Args, set: Option<&SortedSet>) -> Result<bool> {
        let (centre, shape) =
            (self.centre.map(|(_, option)| option), self.shape.as_ref().map(|&(_, option)| option));
        let mut takes = |option, words, earlier: Option<_>| {
            args.len() > words && earlier.is_none_or(|earlier| earlier == option) && args.flag(option)
        };
        match () {
            () if takes(FROMMEMBER, 1, centre) => self.read_member(args, set)?,
            () if takes(FROMLONLAT, 2, centre) => self.read_point(args)?,
            () if takes(BYRADIUS, 2, shape) => self.read_circle(args)?,
            () if takes(BYBOX, 3, shape) => self.read_box(args)?,
            // A polygon gives the centre too, so it follows no other option that gives either.
            () if centre.is_none_or(|option| option == BYPOLYGON) && takes(BYPOLYGON, 2, shape) => {
                self.read_polygon(args)?
            }
            () => return Ok(false),
        }
        Ok(true)
    }

    fn read_store_option(&mut self, args: &mut Args<'a>, form: Form) -> Result<bool> {
        match args.option(&STORES) {
            Some(true) if form == Form::Search => self.stores_distances = true,
            Some(distances) if form != Form::Search => {
                (self.destination, self.stores_distances) = (Some(args.key()?), distances);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn read_point(&mut self, args: &mut Args) -> Result {
        self.centre = Some((parse_position(args)?, FROMLONLAT));
        Ok(())
    }

    fn read_member(&mut self, args: &mut Args, set: Option<&SortedSet>) -> Result {
        let member = args.bytes()?;
        let score = set
            .map(|set| set.score(member).ok_or(Error::fixed("ERR could not decode requested zset member")));
        self.centre = Some((score.transpose()?.map(Position::from_score).unwrap_or_default(), FROMMEMBER));
        Ok(())
    }

    fn read_circle(&mut self, args: &mut Args) -> Result {
        let radius = length(args, "ERR need numeric radius")?;
        if radius < 0.0 {
            return Err(Error::fixed("ERR radius cannot be negative"));
        }
        self.unit = parse_unit(args)?;
        self.shape = Some((Shape::Circle { radius: radius * self.unit }, BYRADIUS));
        Ok(())
    }

    fn read_box(&mut self, args: &mut Args) -> Result {
        let (width, height) =
            (length(args, "ERR need numeric width")?, length(args, "ERR need numeric height")?);
        if width < 0.0 || height < 0.0 {
            return Err(Error::fixed("ERR height or width cannot be negative"));
        }
        self.unit = parse_unit(args)?;
        let (half_width, half_height) = (width * self.unit / 2.0, height * self.unit / 2.0);
        self.shape = Some((Shape::Box { half_width, half_height }, BYBOX));
        Ok(())
    }

    fn read_polygon(&mut self, args: &mut Args) -> Result {
        let count = args.integer_between(i32::MIN.into(), i32::MAX.into());
        let count = count.or(Err(Error::fixed("ERR invalid number of vertices")))?;
        if !(3..=args.len() as i64 / 2).contains(&count) {
            return Err(Error::fixed("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
        }
        let polygon = Polygon::new((0..count).map(|_| parse_position(args)).collect::<Result<_>>()?);
        (self.centre, self.unit) = (Some((polygon.centre(), BYPOLYGON)), 1.0);
        self.shape = Some((Shape::Polygon(Rc::new(polygon)), BYPOLYGON));
        Ok(())
    }

    fn check(&self, form: Form, name: &[u8]) -> Result {
        let is_search = form == Form::Search;
        if self.destination.is_some() && self.details.count() > 0 {
            let what = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::new(format!(
                "ERR {what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if is_search && self.centre.is_none() {
            Err(Error::quoting("ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for ", name, ""))
        } else if is_search && self.shape.is_none() {
            Err(Error::quoting("ERR exactly one of BYRADIUS and BYBOX can be specified for ", name, ""))
        } else if self.selection.any && self.selection.count.is_none() {
            Err(Error::fixed("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }
}

fn length(args: &mut Args, complaint: &'static str) -> Result<f64> {
    parse_double(args.bytes()?).ok_or(Error::fixed(complaint))
}

/// The position of the key that the options of `GEORADIUS` store to. The last one that they name counts.
pub(super) fn destination(mut options: Args) -> Vec<usize> {
    let mut found = None;
    while options.len() > 1 {
        if options.option(&STORES).is_some() {
            found = Some(options.position());
        }
        options.next();
    }
    found.into_iter().collect()
}
