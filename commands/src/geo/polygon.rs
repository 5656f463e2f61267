//! The shape of `BYPOLYGON`. Its edges are straight in degrees, so none crosses longitude 180.

use super::position::Position;

/// An edge may be in every band, so this bounds the memory for each.
const MAX_BANDS: usize = 32;
const EDGES_PER_BAND: usize = 8;

#[derive(Debug)]
pub(super) struct Polygon {
    vertices: Vec<Position>,
    pub(super) south_west: Position,
    pub(super) north_east: Position,
    /// The edges that reach into each band of latitudes, from south to north. An edge has the number of the vertex
    /// at its end.
    bands: Vec<Vec<u32>>,
}

impl Polygon {
    /// There is at least one vertex.
    pub(super) fn new(vertices: Vec<Position>) -> Self {
        let corner = |pick: fn(f64, f64) -> f64| {
            vertices.iter().fold(vertices[0], |corner, vertex| Position {
                longitude: pick(corner.longitude, vertex.longitude),
                latitude: pick(corner.latitude, vertex.latitude),
            })
        };
        let (south_west, north_east) = (corner(f64::min), corner(f64::max));
        let bands = vec![Vec::new(); (vertices.len() / EDGES_PER_BAND).clamp(1, MAX_BANDS)];
        let mut polygon = Self { vertices, south_west, north_east, bands };
        for edge in 0..polygon.vertices.len() as u32 {
            let [one, other] = polygon.ends(edge).map(|end| polygon.band_of(end.latitude));
            polygon.bands[one.min(other)..=one.max(other)].iter_mut().for_each(|band| band.push(edge));
        }
        polygon
    }

    /// The point above the mean of the vertices, taken in space. Distances are measured from it.
    pub(super) fn centre(&self) -> Position {
        let [x, y, z] = self.vertices.iter().fold([0.0; 3], |[x, y, z], vertex| {
            let (longitude, latitude) = (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            [x + latitude.cos() * longitude.cos(), y + latitude.cos() * longitude.sin(), z + latitude.sin()]
        });
        Position { longitude: y.atan2(x).to_degrees(), latitude: z.atan2(x.hypot(y)).to_degrees() }
    }

    /// Those of the box around it.
    pub(super) fn corners(&self) -> [Position; 4] {
        let (south_west, north_east) = (self.south_west, self.north_east);
        let north_west = Position { latitude: north_east.latitude, ..south_west };
        [south_west, north_west, north_east, Position { latitude: south_west.latitude, ..north_east }]
    }

    /// A point is inside if an odd number of edges cross its parallel to the east of it.
    pub(super) fn contains(&self, point: Position) -> bool {
        let crosses = |&&edge: &&u32| {
            let [start, end] = self.ends(edge);
            let (run, rise) = (start.longitude - end.longitude, start.latitude - end.latitude);
            (start.latitude > point.latitude) != (end.latitude > point.latitude)
                && point.longitude < end.longitude + run * (point.latitude - end.latitude) / rise
        };
        self.bands[self.band_of(point.latitude)].iter().filter(crosses).count() % 2 == 1
    }

    fn ends(&self, edge: u32) -> [Position; 2] {
        let end = edge as usize;
        [self.vertices[end.checked_sub(1).unwrap_or(self.vertices.len() - 1)], self.vertices[end]]
    }

    fn band_of(&self, latitude: f64) -> usize {
        let (south, north) = (self.south_west.latitude, self.north_east.latitude);
        (((latitude - south) / (north - south) * self.bands.len() as f64) as usize).min(self.bands.len() - 1)
    }
}
