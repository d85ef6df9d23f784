//! The keys that say where a point is and how it is stored.

use super::Scope;
use crate::modbus::Table;
use crate::profile::template::Draft;
use crate::profile::{Format, Order, Register};

pub(super) fn read(draft: &Draft<'_>, scope: &Scope<'_>) -> Option<Register> {
    let table = draft
        .layer("table")
        .choice("table", &Table::NAMES)
        .unwrap_or(Table::Holding);
    let formats: Vec<_> = Format::NAMES
        .into_iter()
        .chain([("bool", Format::U16)])
        .collect();
    let format = match draft.get("type") {
        Some(field) => field.choice(&formats),
        None => Some(Format::U16),
    };
    let address = draft.layer("address").require("address", "38");
    let address = address.and_then(|field| field.integer(0..=0xFFFF_i64));
    let order = |key, default| {
        draft
            .layer(key)
            .choice(key, &Order::NAMES)
            .unwrap_or(default)
    };
    let (format, address) = (format?, address?);

    let usable = match table {
        Table::Holding => true,
        other => (other == Table::Broadcast) == scope.ecosys,
    };
    if !usable {
        return draft.error(
            "table",
            "an EcoSys has the tables holding and broadcast; no other device has broadcast",
        );
    }
    if table.holds_bits() && format != Format::U16 {
        return draft.error("type", "a coil or discrete input has the type bool");
    }
    if format == Format::Text && draft.get("length").is_none() {
        return draft.error("length", "text needs a length, in registers");
    }
    let length = draft
        .layer("length")
        .integer("length", format.words()..=123);
    let length = length.unwrap_or(format.words());
    let limit = scope.dialect.limit(table);
    if length > limit {
        return draft.error(
            "length",
            format!("{length} registers do not fit a request of {limit}"),
        );
    }
    let address = address + repeat_offset(draft, length)?;
    let last = address + i64::from(length) - 1;
    let Some(address) = u16::try_from(address).ok().filter(|_| last <= 0xFFFF) else {
        return draft.error(
            "address",
            format!("{} lies beyond address 65535", draft.name),
        );
    };
    let crosses = i64::from(address) >> 12 != last >> 12;
    if scope.ecosys && table == Table::Holding && (crosses || last >= 0x3000) {
        return draft.error(
            "address",
            "an EcoSys value lies below 0x3000, counted from its master's area, and does not \
             cross a multiple of 0x1000",
        );
    }
    let mut register = Register {
        unit_offset: draft
            .layer("unit_offset")
            .integer("unit_offset", 0..=254)
            .unwrap_or(0),
        table,
        address,
        length,
        format,
        word_order: order("word_order", scope.word_order),
        byte_order: order("byte_order", scope.byte_order),
        bits: None,
    };
    register.bits = bits(draft, &register);
    Some(register)
}

/// How far this repeat of the point lies from the first.
fn repeat_offset(draft: &Draft<'_>, length: u16) -> Option<i64> {
    let lists = draft
        .bindings
        .iter()
        .filter(|binding| !binding.is_offset)
        .count();
    let given = draft.get("stride");
    if lists > 1 && !given.as_ref().is_some_and(|field| field.is_table()) {
        return draft.error(
            "stride",
            "give each list its stride: stride = { phase = 51, order = 1 }",
        );
    }
    let names: Vec<&str> = draft
        .bindings
        .iter()
        .map(|binding| binding.repeat)
        .collect();
    let strides = -0xFFFF..=0xFFFF_i64;
    let mut offset = 0;
    for binding in &draft.bindings {
        let stride = match &given {
            _ if binding.is_offset => 1,
            Some(field) if field.is_table() => {
                let stride = field.table(&names)?.require(binding.repeat, "1")?;
                stride.integer(strides.clone())?
            }
            Some(field) => field.integer(strides.clone())?,
            None => length.into(),
        };
        offset += binding.position * stride;
    }
    Some(offset)
}

fn bits(draft: &Draft<'_>, register: &Register) -> Option<(u8, u8)> {
    let field = draft.get("bit").or(draft.get("bits"))?;
    if register.integer_range().is_none() || register.table.holds_bits() {
        return field.error("only an integer register has bit fields");
    }
    let highest = (16 * register.format.words() - 1) as u8;
    let ends = field.list().into_iter().map(|end| end.integer(0..=highest));
    match ends.collect::<Option<Vec<u8>>>()?[..] {
        [bit] => Some((bit, bit)),
        [low, high] if low <= high => Some((low, high)),
        _ => field.error("expected the lowest and the highest bit, as in [4, 7]"),
    }
}
