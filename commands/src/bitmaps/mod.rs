//! Bitmaps: a string read as a row of bits. Bit 0 is the highest bit of the first byte.

mod bitfield;
mod bits;
mod combine;
mod field;
mod scan;
#[cfg(test)]
mod tests;

use tenon_core::prelude::*;

struct Bitmaps;

inventory::submit!(Registration::of(&Bitmaps));

impl CommandTable for Bitmaps {
    fn group(&self) -> &'static str {
        "bitmaps"
    }

    fn categories(&self) -> Categories {
        Categories::BITMAP
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let exchange = Access::RW | Access::ACCESS | Access::UPDATE;
        vec![
            Command::read("GETBIT", bits::getbit).arity(3).key(1).fast()
                .syntax("key offset").summary("Gets one bit. Those past the string's end are 0."),
            Command::write("SETBIT", bits::setbit).arity(4).key(1).access(exchange).grows()
                .syntax("key offset value")
                .summary("Sets one bit and returns the old one, padding the string with zeros if needed."),
            Command::read("BITCOUNT", bits::bitcount).arity(-2).key(1)
                .syntax("key [start end [BYTE | BIT]]").summary("Counts the bits that are set."),
            Command::read("BITPOS", bits::bitpos).arity(-3).key(1)
                .syntax("key bit [start [end [BYTE | BIT]]]").summary("Finds the first bit that is set, or clear."),
            Command::write("BITOP", combine::bitop)
                .arity(-4).key(2).access(Access::OW | Access::UPDATE)
                .keys(3, -1, 1).access(Access::RO | Access::ACCESS).grows()
                .syntax("<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey key [key ...]")
                .summary("Combines strings bit by bit, and stores the result."),
            Command::write("BITFIELD", bitfield::bitfield)
                .arity(-2).key(1).access(exchange).narrowed_by(bitfield::access).grows()
                .syntax("key [GET encoding offset | SET encoding offset value | INCRBY encoding offset increment \
                         | OVERFLOW <WRAP | SAT | FAIL> ...]")
                .summary("Gets, sets and adds to integers of 1 to 64 bits, at any bit of a string."),
            Command::read("BITFIELD_RO", bitfield::bitfield_ro).arity(-2).key(1).fast()
                .syntax("key [GET encoding offset ...]")
                .summary("Gets integers of 1 to 64 bits, at any bit of a string."),
        ]
    }
}
