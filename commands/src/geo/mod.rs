//! Places: a sorted set whose scores are positions on the Earth.

mod area;
mod cover;
mod members;
mod polygon;
mod position;
mod query;
mod search;
#[cfg(test)]
mod tests;
mod text;

use tenon_core::command::KeyPositions;
use tenon_core::prelude::*;

use query::Form::{AroundMember, AroundPoint, Search};
use search::{search, search_read_only};

struct Geo;

inventory::submit!(Registration::of(&Geo));

impl CommandTable for Geo {
    fn group(&self) -> &'static str {
        "geo"
    }

    fn categories(&self) -> Categories {
        Categories::GEO
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let (reads, replaces) = (Access::RO | Access::ACCESS, Access::OW | Access::UPDATE);
        vec![
            Command::write("GEOADD", members::geoadd).arity(-5).key(1).members(4, 3).grows()
                .syntax("key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]")
                .summary("Adds places, or moves them."),
            Command::read("GEOPOS", members::geopos).arity(-2).key(1).members(2, 1)
                .syntax("key [member [member ...]]")
                .summary("Gets the longitude and latitude of places."),
            Command::read("GEOHASH", members::geohash).arity(-2).key(1).members(2, 1)
                .syntax("key [member [member ...]]")
                .summary("Gets the positions of places as standard geohashes."),
            Command::read("GEODIST", members::geodist).arity(-4).key(1).members(2, 1)
                .syntax("key member1 member2 [M | KM | FT | MI]")
                .summary("Gives the distance between two places."),

            Command::read("GEOSEARCH", |cx, args| search_read_only(cx, args, Search)).arity(-7).key(1)
                .syntax("key [FROMMEMBER member | FROMLONLAT longitude latitude] \
                         <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI> \
                         | BYPOLYGON num-vertices longitude latitude [longitude latitude ...]> \
                         [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]")
                .summary("Finds the places in a circle, a box or a polygon."),
            Command::write("GEOSEARCHSTORE", |cx, args| search(cx, args, Search))
                .arity(-8).key(1).access(replaces).key(2).access(reads).grows()
                .syntax("destination source [FROMMEMBER member | FROMLONLAT longitude latitude] \
                         <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI> \
                         | BYPOLYGON num-vertices longitude latitude [longitude latitude ...]> \
                         [ASC | DESC] [COUNT count [ANY]] [STOREDIST]")
                .summary("Stores the places in a circle, a box or a polygon, with their positions or their distances."),
            Command::write("GEORADIUS", |cx, args| search(cx, args, AroundPoint))
                .arity(-6).key(1).access(reads)
                .keys_at(KeyPositions::Found(|command| query::destination(command.at(6)))).access(replaces).grows()
                .syntax("key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
                         [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]")
                .summary("Finds or stores the places around a point."),
            Command::read("GEORADIUS_RO", |cx, args| search_read_only(cx, args, AroundPoint)).arity(-6).key(1)
                .syntax("key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
                         [COUNT count [ANY]] [ASC | DESC]")
                .summary("Finds the places around a point."),
            Command::write("GEORADIUSBYMEMBER", |cx, args| search(cx, args, AroundMember))
                .arity(-5).key(1).access(reads)
                .keys_at(KeyPositions::Found(|command| query::destination(command.at(5)))).access(replaces).grows()
                .syntax("key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
                         [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]")
                .summary("Finds or stores the places around one of them."),
            Command::read("GEORADIUSBYMEMBER_RO", |cx, args| search_read_only(cx, args, AroundMember))
                .arity(-5).key(1)
                .syntax("key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
                         [COUNT count [ANY]] [ASC | DESC]")
                .summary("Finds the places around one of them."),
        ]
    }
}
