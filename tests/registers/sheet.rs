//! Literal register words, beside the values that they stand for.
//!
//! A row is `ADDRESS WORD... = POINT VALUE [UNIT], ...`. Words are hexadecimal, with their bytes
//! in wire order. A value is JSON, or else a bare string. Either side may be empty.

use std::collections::BTreeMap;

use peakbridge::simulator::{Bank, Builder, Handle, Server, Table};
use serde_json::Value;

use crate::common::{Output, Site};

#[derive(Clone, Default)]
pub struct Sheet {
    banks: BTreeMap<u8, Bank>,
    expected: BTreeMap<String, (Value, Option<String>)>,
}

impl Sheet {
    pub fn holding(self, unit: u8, rows: &str) -> Self {
        self.add(unit, Table::Holding, rows)
    }

    pub fn input(self, unit: u8, rows: &str) -> Self {
        self.add(unit, Table::Input, rows)
    }

    /// Later rows replace the words and values of earlier ones.
    fn add(mut self, unit: u8, table: Table, rows: &str) -> Self {
        for row in rows.lines() {
            let (registers, values) = row.split_once('=').unwrap_or((row, ""));
            let mut cells = registers.split_whitespace();
            if let Some(address) = cells.next() {
                let hex = |digits| u16::from_str_radix(digits, 16).unwrap();
                let address = address
                    .strip_prefix("0x")
                    .map_or_else(|| address.parse().unwrap(), hex);
                let words: Vec<u16> = cells.map(hex).collect();
                let bank = self.banks.entry(unit).or_default();
                bank.set(table, address, &words);
            }
            for value in values.split(',').filter(|value| !value.trim().is_empty()) {
                let cells: Vec<&str> = value.split_whitespace().collect();
                let value = serde_json::from_str(cells[1]).unwrap_or_else(|_| cells[1].into());
                let unit = cells.get(2).map(|unit| unit.to_string());
                self.expected.insert(cells[0].into(), (value, unit));
            }
        }
        self
    }

    /// Every address that is not on the sheet gives exception 2.
    fn builder(&self) -> Builder {
        let add = |builder: Builder, (unit, bank): (&u8, &Bank)| {
            builder.unit(*unit, &Handle::frozen(bank.clone()))
        };
        self.banks.iter().fold(Server::builder(), add)
    }

    pub fn serve(&self) -> Server {
        self.builder().tcp(0).unwrap()
    }

    /// Asserts that a scan names `profile`, and writes nothing.
    #[track_caller]
    pub fn assert_scanned_as(&self, profile: &str) {
        let server = self.builder().rtu_over_tcp(0).unwrap();
        let link = crate::patient("rtu_over_tcp", server.address());
        let unit = self.banks.keys().next().unwrap().to_string();
        let output =
            Site::with(&format!("[bus.b]\n{link}")).output(&["scan", "b", "--units", &unit]);
        let named = format!("profile = \"{profile}\"");
        assert!(output.stdout.contains(&named), "{output:?}");
        assert!(server.writes().is_empty());
    }

    pub fn read(&self, profile: &str) -> Output {
        self.read_from(&self.serve(), profile)
    }

    pub fn read_from(&self, server: &Server, profile: &str) -> Output {
        let unit = self.banks.keys().next().unwrap();
        let link = crate::patient("tcp", server.address());
        crate::read(&link, profile, &format!("unit = {unit}"))
    }

    /// Asserts that `profile` reads these values, and has no point besides.
    #[track_caller]
    pub fn assert_decodes(&self, profile: &str) {
        let output = self.read(profile);
        self.assert_in(&output);
        let read = output.json();
        let names = read["d"].as_object().unwrap().keys();
        let unchecked: Vec<_> = names
            .filter(|name| !self.expected.contains_key(*name))
            .collect();
        assert!(unchecked.is_empty(), "not on the sheet: {unchecked:?}");
    }

    #[track_caller]
    pub fn assert_in(&self, output: &Output) {
        let read: Value = serde_json::from_str(&output.stdout).unwrap_or_default();
        let differs = |(name, (value, unit)): (&String, &(Value, Option<String>))| {
            let got = read["d"].get(name);
            let same = got.is_some_and(|got| {
                let numbers = got["value"].as_f64().zip(value.as_f64());
                numbers.map_or(got["value"] == *value, |(a, b)| a == b)
                    && got["unit"].as_str() == unit.as_deref()
            });
            (!same).then(|| format!("{name}: expected {value} {unit:?}, got {got:?}"))
        };
        let faults: Vec<_> = self.expected.iter().filter_map(differs).collect();
        assert!(!self.expected.is_empty());
        assert!(faults.is_empty(), "{faults:#?}\n{}", output.stderr);
    }
}

/// Asserts `values`, written as the right side of a row.
#[track_caller]
pub fn assert_values(output: &Output, values: &str) {
    let rows = format!("={}", values.replace('\n', " "));
    Sheet::default().holding(1, &rows).assert_in(output);
}
