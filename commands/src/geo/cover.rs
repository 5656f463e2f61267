//! The few ranges of scores that hold all of an area.
//!
//! An unsorted reply lists places cell by cell, and `COUNT n ANY` takes the first that it meets. Redis passes such a
//! command on to its replicas as it was sent, so the size of the cells and the order of the nine around the centre
//! are Redis's. Near a pole nine may not be enough, and the others follow.

use std::ops::Range;

use smallvec::SmallVec;

use super::area::{Area, Shape};
use super::position::{Axis, EARTH_RADIUS, FINEST, LATITUDES, LONGITUDES, Position, interleave};

/// The centre's cell and its neighbours, as steps east and north.
const ORDER: [(i64, i64); 9] = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// Half the width of the Web Mercator map, in metres.
const HALF_MAP: f64 = 20_037_726.37;

pub(super) fn score_ranges(area: &Area) -> impl Iterator<Item = Range<f64>> {
    let (Area { centre, reach, .. }, level) = (area, level_for(area));
    let side = 1 << level;
    let span = |axis: Axis, middle: f64, reach: f64| {
        (axis.index(middle - reach, level), axis.index(middle, level), axis.index(middle + reach, level))
    };
    let (west, column, east) = span(LONGITUDES, centre.longitude, reach.longitude);
    let (south, row, north) = span(LATITUDES, centre.latitude, reach.latitude);

    // Columns wrap around. The last meridian is the same as the first, but has a column of its own.
    let columns = (west..=east.min(west + side - 1)).map(|column| column.rem_euclid(side));
    let columns = columns.clone().chain(columns.clone().any(|column| column == 0).then_some(side));
    let mut cells: SmallVec<[_; 16]> =
        columns.flat_map(|column| (south.max(0)..=north.min(side)).map(move |row| (column, row))).collect();
    cells.sort_by_key(|&cell| {
        let is_at = |(east, north): &_| cell == ((column + east) & (side - 1), (row + north) & (side - 1));
        ORDER.iter().position(is_at).unwrap_or(ORDER.len())
    });
    let score = move |cell: u64| (cell << (2 * (FINEST - level))) as f64;
    cells
        .into_iter()
        .map(|(column, row)| interleave(column, row))
        .map(move |cell| score(cell)..score(cell + 1))
}

/// The grid, of 2^level columns, whose cells are a little larger than the area.
fn level_for(area: &Area) -> u32 {
    let Area { centre, reach, .. } = *area;
    match area.shape {
        Shape::Circle { radius } => level_around(centre, radius, bounds(centre, radius, radius)),
        Shape::Box { half_width, half_height } => {
            level_around(centre, half_width.hypot(half_height), bounds(centre, half_width, half_height))
        }
        Shape::Polygon(ref polygon) => {
            let radius =
                polygon.corners().map(|corner| centre.distance_to(corner)).into_iter().fold(0.0, f64::max);
            let level = level_around(centre, radius, [polygon.south_west, polygon.north_east]);
            // The corners of a belt around the Earth are close to each other, so they say nothing of its size.
            let takes_few_cells = |&level: &u32| {
                reach.longitude <= LONGITUDES.edge(2, level) + LONGITUDES.0
                    && reach.latitude <= LATITUDES.edge(2, level) + LATITUDES.0
            };
            (1..=level).rfind(takes_few_cells).unwrap_or(1)
        }
    }
}

/// The south-west and north-east corners, as Redis estimates them.
fn bounds(centre: Position, half_width: f64, half_height: f64) -> [Position; 2] {
    let height = (half_height / EARTH_RADIUS).to_degrees();
    let width =
        (half_width / EARTH_RADIUS / (centre.latitude.abs() + height).to_radians().cos()).to_degrees();
    [-1.0, 1.0].map(|side| Position {
        longitude: centre.longitude + side * width,
        latitude: centre.latitude + side * height,
    })
}

fn level_around(centre: Position, radius: f64, [low, high]: [Position; 2]) -> u32 {
    let latitude = centre.latitude.abs();
    let doublings =
        (0..FINEST + 3).take_while(|&times| radius * f64::from(1 << times) < HALF_MAP).count() as u32;
    let narrowing = u32::from(latitude > 66.0) + u32::from(latitude > 80.0);
    let level = doublings.saturating_sub(1 + narrowing).clamp(1, FINEST);

    let neighbours_reach = |axis: Axis, middle: f64, low: f64, high: f64| {
        let neighbour = |step: i64| (axis.index(middle, level) + step).rem_euclid(1 << level);
        axis.edge(neighbour(-1), level) <= low && axis.edge(neighbour(1) + 1, level) >= high
    };
    let fits = neighbours_reach(LONGITUDES, centre.longitude, low.longitude, high.longitude)
        && neighbours_reach(LATITUDES, centre.latitude, low.latitude, high.latitude);
    if fits { level } else { (level - 1).max(1) }
}
