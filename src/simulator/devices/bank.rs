//! A device that is nothing but memory.

use crate::simulator::model::Model;
use crate::simulator::pdu::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Reply, Request};
use crate::simulator::registers::Registers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Coil,
    Discrete,
    Holding,
    Input,
}

/// All four Modbus tables. `peek` and `poke` reach the holding registers.
#[derive(Clone, Debug, Default)]
pub struct Bank {
    tables: [Registers; 4],
}

impl Bank {
    /// Every table holds zeros at `0..size`. Other addresses give exception 2 until they are set.
    pub fn new(size: u16) -> Self {
        let mut zeros = Registers::default();
        zeros.set_all(0, &vec![0; size.into()]);
        Self {
            tables: std::array::from_fn(|_| zeros.clone()),
        }
    }

    pub fn get(&self, table: Table, address: u16) -> Option<u16> {
        self.tables[table as usize].get(address)
    }

    /// A bit is 0 or 1.
    pub fn set(&mut self, table: Table, address: u16, words: &[u16]) {
        self.tables[table as usize].set_all(address, words);
    }
}

impl Model for Bank {
    fn respond(&mut self, request: &Request) -> Reply {
        let table = match request.function {
            1 | 5 | 15 => Table::Coil,
            2 => Table::Discrete,
            3 | 6 | 16 => Table::Holding,
            4 => Table::Input,
            _ => return ILLEGAL_FUNCTION,
        };
        if !request.has_legal_count() {
            return ILLEGAL_VALUE;
        }
        let Some(words) = self.tables[table as usize].read(request.address, request.count) else {
            return ILLEGAL_ADDRESS;
        };
        match request.function {
            1 | 2 => Reply::Bits(words.iter().map(|&word| word != 0).collect()),
            3 | 4 => Reply::Words(words),
            _ => {
                self.set(table, request.address, &request.words);
                Reply::Written
            }
        }
    }

    fn peek(&self, address: u16) -> Option<u16> {
        self.get(Table::Holding, address)
    }

    fn poke(&mut self, address: u16, word: u16) {
        self.set(Table::Holding, address, &[word]);
    }
}
