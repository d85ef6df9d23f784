//! Merges points into as few reads as the device allows.

use std::collections::HashSet;
use std::time::Duration;

use super::{Dialect, Profile};
use crate::modbus::Table;

/// Up to this many listed registers cost less to read in passing than a second request.
const WORTH_SPANNING: u32 = 10;

/// One read request.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Block {
    pub(crate) unit_offset: u8,
    pub(crate) table: Table,
    pub(crate) address: u16,
    pub(crate) count: u16,
    pub(crate) interval: Duration,
    pub(crate) optional: bool,
    pub(crate) points: Vec<usize>,
    /// The other blocks that hold a scale or a mode of its points, or of their sums.
    pub(crate) scale_blocks: Vec<usize>,
}

impl Dialect {
    /// The most registers or bits in one request.
    pub(crate) fn limit(&self, table: Table) -> u16 {
        match table {
            Table::Holding => self.max_holding_registers,
            _ => self.max_registers,
        }
    }
}

/// Plans the reads for the points that have an interval.
pub(super) fn plan(profile: &Profile, intervals: &[Option<Duration>]) -> Vec<Block> {
    let readable = profile.points.iter().enumerate().filter_map(|(at, point)| {
        let register = point.readable()?;
        let family = (
            point.optional,
            register.unit_offset,
            register.table,
            &*point.block,
        );
        Some((at, family, register))
    });
    let listed: HashSet<_> = readable
        .clone()
        .flat_map(|(_, family, r)| (r.address.into()..r.end()).map(move |at| (family, at)))
        .collect();
    let mut wanted: Vec<_> = readable
        .filter_map(|(at, family, register)| Some((intervals[at]?, family, register, at)))
        .collect();
    wanted.sort_by_key(|(interval, family, register, _)| (*interval, *family, register.address));

    let mut blocks: Vec<Block> = Vec::new();
    let mut previous = None;
    for (interval, family, register, point) in wanted {
        let open = blocks
            .last_mut()
            .filter(|_| previous == Some((interval, family)));
        previous = Some((interval, family));
        if let Some(block) = open {
            let start = u32::from(block.address);
            let end = start + u32::from(block.count);
            let gap = end..u32::from(register.address).max(end);
            let count = register.end().max(end) - start;
            let spannable = gap.len() as u32 <= profile.dialect.max_gap.into()
                || (gap.len() as u32 <= WORTH_SPANNING
                    && gap.clone().all(|at| listed.contains(&(family, at))));
            let crosses_memory = profile.ecosys && start >> 12 != (start + count - 1) >> 12;
            if spannable && !crosses_memory && count <= profile.dialect.limit(block.table).into() {
                block.count = count as u16;
                block.points.push(point);
                continue;
            }
        }
        blocks.push(Block {
            unit_offset: register.unit_offset,
            table: register.table,
            address: register.address,
            count: register.length,
            interval,
            optional: family.0,
            points: vec![point],
            scale_blocks: Vec::new(),
        });
    }
    find_scale_blocks(profile, intervals, &mut blocks);
    blocks
}

fn find_scale_blocks(profile: &Profile, intervals: &[Option<Duration>], blocks: &mut [Block]) {
    let mut block_of = vec![None; profile.points.len()];
    for (at, block) in blocks.iter().enumerate() {
        for point in &block.points {
            block_of[*point] = Some(at);
        }
    }
    let polled = profile.points.iter().enumerate();
    for (at, point) in polled.filter(|(at, _)| intervals[*at].is_some()) {
        for own in point.sum.iter().chain([&at]).filter_map(|p| block_of[*p]) {
            for scale in point.conversion.inputs().filter_map(|p| block_of[p]) {
                if scale != own && !blocks[own].scale_blocks.contains(&scale) {
                    blocks[own].scale_blocks.push(scale);
                }
            }
        }
    }
}
