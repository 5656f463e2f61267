//! Searches against a look at every place, and positions against their scores.

use fastrand::Rng;
use tenon_core::command::{Catalog, CommandTable, Engine};
use tenon_core::time::SystemTime;

use super::Geo;
use super::area::{Area, Shape};
use super::cover::score_ranges;
use super::position::{LATITUDES, LONGITUDES, Position, interleave};

/// Anywhere, but often on or near an edge of the map or of its largest cells.
fn position(rng: &mut Rng) -> Position {
    let [longitude, latitude] = [LONGITUDES.0, LATITUDES.0].map(|limit| {
        let inset = if rng.u8(..8) == 0 { 0.0 } else { rng.f64() * 0.1f64.powi(rng.i32(0..6)) };
        rng.choice([inset, -inset, 1.0 - inset, inset - 1.0]).unwrap() * limit
    });
    Position { longitude, latitude }
}

/// From a decimetre to more than the way around the Earth.
fn length(rng: &mut Rng) -> f64 {
    match rng.u8(..40) {
        0 => 0.0,
        1 => f64::INFINITY,
        2..15 => rng.f64() * 1e7,
        _ => 10f64.powf(rng.f64() * 9.0 - 1.0),
    }
}

fn area(rng: &mut Rng) -> Area {
    let (first, second) = (length(rng), length(rng));
    let shapes = [Shape::Circle { radius: first }, Shape::Box { half_width: first, half_height: second }];
    Area::new(position(rng), rng.choice(shapes).unwrap())
}

/// Runs a command, and returns the numbers that are bulk strings in its reply.
fn run(engine: &mut Engine, command: &str) -> Vec<usize> {
    let client = engine.connect();
    engine.send(client, format!("{command}\r\n").as_bytes());
    let reply = engine.receive(client, |reply| String::from_utf8_lossy(reply).into_owned());
    engine.disconnect(client);
    reply
        .lines()
        .filter(|line| !line.starts_with(['*', '$', ':']))
        .map(|line| line.parse().expect(line))
        .collect()
}

fn engine_with_places(rng: &mut Rng) -> (Engine, Vec<Position>) {
    let catalog = Catalog::new([&Geo as &dyn CommandTable]);
    let time = Box::<SystemTime>::default();
    let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [1, 2, 3]).unwrap();
    let mut places = Vec::new();
    for number in 0..500 {
        let place = position(rng);
        run(&mut engine, &format!("GEOADD k {:e} {:e} {number}", place.longitude, place.latitude));
        places.push(Position::from_score(place.score()));
    }
    (engine, places)
}

#[test]
fn a_polygon_holds_the_places_around_which_it_winds_an_odd_number_of_times() {
    let (mut rng, mut partial) = (Rng::with_seed(2), 0);
    let (mut engine, places) = engine_with_places(&mut rng);
    for _ in 0..300 {
        // Those of many vertices have bands, and those around one place are small.
        let (around, scale) = (places[rng.usize(..places.len())], rng.choice([1.0, 0.1, 1e-4]).unwrap());
        let mut vertices = vec![around; rng.choice([3, 4, 5, 40]).unwrap()];
        for vertex in &mut vertices {
            let far = position(&mut rng);
            vertex.longitude += (far.longitude - around.longitude) * scale * 0.999;
            vertex.latitude += (far.latitude - around.latitude) * scale * 0.999;
        }
        let is_inside = |&number: &usize| {
            let offset = |vertex: &Position| {
                (vertex.longitude - places[number].longitude, vertex.latitude - places[number].latitude)
            };
            let edges = vertices.iter().map(offset).zip(vertices.iter().cycle().skip(1).map(offset));
            let angle: f64 = edges.map(|((a, b), (c, d))| (a * d - b * c).atan2(a * c + b * d)).sum();
            (angle / std::f64::consts::TAU).round() % 2.0 != 0.0
        };
        let expected: Vec<_> = (0..places.len()).filter(is_inside).collect();
        partial += usize::from(!expected.is_empty());

        let words: Vec<_> =
            vertices.iter().map(|at| format!("{:e} {:e}", at.longitude, at.latitude)).collect();
        let command = format!("GEOSEARCH k BYPOLYGON {} {}", words.len(), words.join(" "));
        let mut found = run(&mut engine, &command);
        found.sort_unstable();
        assert_eq!(found, expected, "{command}");
    }
    assert!(partial > 100, "{partial}");
}

#[test]
fn a_search_finds_what_a_look_at_every_place_finds() {
    let (mut rng, mut partial) = (Rng::with_seed(1), 0);
    let (mut engine, places) = engine_with_places(&mut rng);
    for _ in 0..1000 {
        let Area { centre, shape, .. } = area(&mut rng);
        let by = match shape {
            Shape::Circle { radius } => format!("BYRADIUS {radius:e}"),
            Shape::Box { half_width, half_height } => {
                format!("BYBOX {:e} {:e}", 2.0 * half_width, 2.0 * half_height)
            }
            Shape::Polygon(_) => unreachable!("polygons have a test of their own"),
        };
        let command = format!("GEOSEARCH k FROMLONLAT {:e} {:e} {by} m", centre.longitude, centre.latitude);
        let distance = |&number: &usize| shape.distance_if_inside(centre, places[number]);
        let expected: Vec<_> = (0..places.len()).filter(|number| distance(number).is_some()).collect();
        partial += usize::from((1..places.len()).contains(&expected.len()));

        let mut found = run(&mut engine, &command);
        let count = rng.usize(1..20);
        let mut search = |option| run(&mut engine, &format!("{command} COUNT {count} {option}"));
        assert!(search("ANY").iter().eq(found.iter().take(count)), "{command}");
        found.sort_unstable();
        assert_eq!(found, expected, "{command}");

        let mut distances: Vec<_> = expected.iter().filter_map(distance).collect();
        distances.sort_by(f64::total_cmp);
        assert!(
            search("").iter().filter_map(distance).eq(distances.iter().copied().take(count)),
            "{command}"
        );
        assert!(
            search("DESC").iter().filter_map(distance).eq(distances.into_iter().rev().take(count)),
            "{command}"
        );
    }
    assert!(partial > 400, "only {partial} searches found some places and not all");
}

#[test]
fn any_area_is_covered_by_a_few_cells() {
    let mut rng = Rng::with_seed(2);
    for area in (0..50_000).map(|_| area(&mut rng)) {
        assert!((1..=20).contains(&score_ranges(&area).count()), "{area:?}");
    }
}

#[test]
fn a_score_stands_for_a_point_within_half_a_metre() {
    let mut rng = Rng::with_seed(3);
    for position in (0..20_000).map(|_| position(&mut rng)) {
        let stored = Position::from_score(position.score());
        assert!(position.distance_to(stored) < 0.5, "{position:?}");
        assert_eq!(stored.score(), position.score(), "{position:?}");
    }
}

#[test]
fn any_score_is_a_point_on_the_map() {
    let mut rng = Rng::with_seed(4);
    let scores = (0..20_000).map(|_| f64::from_bits(rng.u64(..))).chain([f64::INFINITY, f64::NEG_INFINITY]);
    scores.for_each(|score| assert!(Position::from_score(score).is_on_map(), "{score}"));
}

#[test]
fn a_column_takes_the_odd_bits_and_a_row_the_even_ones() {
    for bit in 0..=26 {
        assert_eq!((interleave(1 << bit, 0), interleave(0, 1 << bit)), (2 << (2 * bit), 1 << (2 * bit)));
    }
}

#[test]
fn antipodes_are_half_the_way_around() {
    let mut rng = Rng::with_seed(5);
    for here in (0..20_000).map(|_| position(&mut rng)) {
        let there = Position {
            longitude: here.longitude - 180f64.copysign(here.longitude),
            latitude: -here.latitude,
        };
        assert!((here.distance_to(there) - 20_020_734.0).abs() < 1.0, "{here:?}");
    }
}
