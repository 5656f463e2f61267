//! No client or background task holds up the rest, and nobody pays for what others have.

mod bystanders;
mod slow_readers;
mod turns;
