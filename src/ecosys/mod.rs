//! The bridge as a slave on the bus of an ECO-8III EcoSys.
//!
//! To the device layer this is a bus like any other: a read or a write is a job, which is done
//! in the master's next access. What the master broadcasts is one more table to read.

mod driver;
mod frame;
mod node;
#[cfg(test)]
mod tests;

pub(crate) use driver::run;
