//! The registers of `read.reg` and `write.reg` in generic code: a file of Wasm locals. Locals cannot be indexed at run
//! time, so an access is a `br_table` with an arm for each.

use wasm_encoder::{BlockType, InstructionSink, ValType};

/// Each index below this has a local of its own.
pub const DIRECT_REGISTERS: u32 = 256;
/// The number of further locals for registers with larger indices, which are found by linear search. Each adds about 25
/// bytes to every access. An activation traps if it writes more distinct large indices.
pub const SEARCHED_REGISTERS: u32 = 64;
const REGISTERS: u32 = DIRECT_REGISTERS + SEARCHED_REGISTERS;

/// Consecutive i64 locals: two temporaries, the registers, then the searched registers' keys.
#[derive(Clone, Copy)]
pub struct RegisterFile {
    pub first_local: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Read,
    Write,
}

impl RegisterFile {
    pub const LOCALS: u32 = 2 + REGISTERS + SEARCHED_REGISTERS;

    /// Takes an index from the operand stack, and leaves a value. `index` is that operand, if it is a constant.
    pub fn read(self, sink: &mut InstructionSink, index: Option<u64>) {
        if let Some(local) = self.direct(index) {
            sink.drop().local_get(local);
        } else {
            self.access(sink.i64_const(0), Direction::Read);
            sink.local_get(self.value());
        }
    }

    /// Takes an index and a value from the operand stack.
    pub fn write(self, sink: &mut InstructionSink, index: Option<u64>) {
        match self.direct(index) {
            Some(local) => _ = sink.local_set(local).drop(),
            None => self.access(sink, Direction::Write),
        }
    }

    fn value(self) -> u32 {
        self.first_local
    }

    fn index(self) -> u32 {
        self.first_local + 1
    }

    fn register(self, number: u32) -> u32 {
        self.first_local + 2 + number
    }

    fn direct(self, index: Option<u64>) -> Option<u32> {
        index.filter(|&index| index < DIRECT_REGISTERS.into()).map(|index| self.register(index as u32))
    }

    /// Takes an index and a value into the temporaries, and copies between the second and that register.
    fn access(self, sink: &mut InstructionSink, direction: Direction) {
        let (value, index) = (self.value(), self.index());
        sink.local_set(value).local_tee(index).i64_const(DIRECT_REGISTERS.into()).i64_ge_u().if_(BlockType::Empty);
        self.search(sink, direction);
        sink.end();

        for _ in 0..=REGISTERS {
            sink.block(BlockType::Empty);
        }
        sink.local_get(index).i32_wrap_i64().br_table(0..REGISTERS, REGISTERS);
        for number in 0..REGISTERS {
            let register = self.register(number);
            let (from, to) = if direction == Direction::Write { (value, register) } else { (register, value) };
            sink.end().local_get(from).local_set(to).br(REGISTERS - 1 - number);
        }
        sink.end();
    }

    /// Replaces a large index by the number of the register that has it as its key. A write claims the first free
    /// register, whose key is 0. A read that finds none gets `REGISTERS`, which has no arm and so gives 0.
    fn search(self, sink: &mut InstructionSink, direction: Direction) {
        let index = self.index();
        sink.block(BlockType::Result(ValType::I64));
        for number in DIRECT_REGISTERS..REGISTERS {
            let key = self.register(number + SEARCHED_REGISTERS);
            sink.i64_const(number.into());
            match direction {
                Direction::Read => sink.local_get(key),
                Direction::Write => {
                    sink.local_get(index).local_get(key).local_get(key).i64_eqz().select().local_tee(key)
                }
            };
            sink.local_get(index).i64_eq().br_if(0).drop();
        }
        match direction {
            Direction::Read => sink.i64_const(REGISTERS.into()),
            Direction::Write => sink.unreachable(),
        };
        sink.end().local_set(index);
    }
}
