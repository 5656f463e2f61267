//! The part of the Earth that a search covers.

use std::f64::consts::{FRAC_PI_2, PI};
use std::rc::Rc;

use super::polygon::Polygon;
use super::position::{EARTH_RADIUS, LATITUDES, Position};

/// In metres.
#[derive(Clone, Debug)]
pub(super) enum Shape {
    Circle {
        radius: f64,
    },
    /// A point's distance to the side is measured at its own latitude.
    Box {
        half_width: f64,
        half_height: f64,
    },
    Polygon(Rc<Polygon>),
}

impl Shape {
    pub(super) fn distance_if_inside(&self, centre: Position, point: Position) -> Option<f64> {
        match *self {
            Self::Circle { radius } => Some(centre.distance_to(point)).filter(|&distance| distance <= radius),
            Self::Box { half_width, half_height } => {
                let is_inside = centre.distance_to_parallel(point.latitude) <= half_height
                    && point.distance_to(Position { longitude: centre.longitude, ..point }) <= half_width;
                is_inside.then(|| centre.distance_to(point))
            }
            Self::Polygon(ref polygon) => polygon.contains(point).then(|| centre.distance_to(point)),
        }
    }

    fn reach_from(&self, centre: Position) -> Position {
        // A millimetre more makes up for any rounding.
        let angle = |metres: f64| (metres + 0.001) / EARTH_RADIUS;
        let latitude = centre.latitude.abs().to_radians();
        let (width, height) = match *self {
            Self::Circle { radius } if latitude + angle(radius) >= FRAC_PI_2 => (None, angle(radius)),
            Self::Circle { radius } => (widened(angle(radius), latitude), angle(radius)),
            Self::Box { half_width, half_height } => {
                let furthest = (latitude + angle(half_height)).min(LATITUDES.0.to_radians());
                (widened(angle(half_width) / 2.0, furthest).map(|half| 2.0 * half), angle(half_height))
            }
            Self::Polygon(ref polygon) => {
                let reach = |degrees: fn(Position) -> f64| {
                    let apart = |corner| (degrees(corner) - degrees(centre)).abs();
                    apart(polygon.south_west).max(apart(polygon.north_east)).to_radians() + angle(0.0)
                };
                (Some(reach(|point| point.longitude).min(PI)), reach(|point| point.latitude))
            }
        };
        Position { longitude: width.map_or(180.0, f64::to_degrees), latitude: height.to_degrees().min(180.0) }
    }
}

#[derive(Debug)]
pub(super) struct Area {
    pub(super) centre: Position,
    pub(super) shape: Shape,
    /// No point of it differs from the centre by more degrees than these.
    pub(super) reach: Position,
}

impl Area {
    pub(super) fn new(centre: Position, shape: Shape) -> Self {
        Self { centre, reach: shape.reach_from(centre), shape }
    }

    /// A point's distance from the centre, if it is in the area.
    #[inline]
    pub(super) fn distance_if_inside(&self, point: Position) -> Option<f64> {
        // Most of the points that a search meets are ruled out without trigonometry.
        let apart = (point.longitude - self.centre.longitude).abs();
        if (point.latitude - self.centre.latitude).abs() > self.reach.latitude
            || apart.min(360.0 - apart) > self.reach.longitude
        {
            return None;
        }
        self.shape.distance_if_inside(self.centre, point)
    }
}

/// The difference in longitude that an angle comes to at a latitude, if that is less than a right angle.
fn widened(angle: f64, latitude: f64) -> Option<f64> {
    let sine = angle.min(FRAC_PI_2).sin() / latitude.cos();
    (sine < 1.0).then(|| sine.asin())
}
