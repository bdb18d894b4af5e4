//! Values, addresses and conditions.

use super::{HEAP, LOCALS, Writer};

const LOADS_32: &[&str] =
    &["i32.load", "i32.load", "i32.load8_u", "i32.load8_u", "i32.load8_s", "i32.load16_u", "i32.load16_s"];
const LOADS_64: &[&str] =
    &["i64.load", "i64.load", "i64.load", "i64.load32_u", "i64.load32_s", "i64.load8_u", "i64.load16_s"];
const ARITHMETIC: &[&str] = &["add", "and", "or", "shr_u", "shl", "xor", "sub", "and", "add", "shr_s", "mul", "rotl"];
const COMPARISONS: &[&str] = &["eq", "ne", "lt_u", "lt_s", "le_u", "gt_s", "ge_u", "gt_u", "le_s", "ge_s", "eq"];

impl Writer<'_, '_> {
    pub fn local(&mut self, ty: &str) -> String {
        format!("${ty}_{}", self.choices.below(self.variety))
    }

    fn constant(&mut self, ty: &str) -> String {
        let bits = if self.choices.one_in(6) { self.choices.pick(&[32, 48, 8, 24, 63]) } else { self.choices.number() };
        format!("({ty}.const {:#x})", if ty == "i32" { bits & 0xffff_ffff } else { bits })
    }

    pub fn masked(&mut self, mask: u32) -> String {
        format!("(i32.and {} (i32.const {mask}))", self.int("i32", 1))
    }

    /// The offset and the address of an access.
    pub fn address(&mut self, may_be_constant: bool) -> String {
        let offset = 8 * self.choices.below(self.variety) + self.choices.pick(&[0, 0, 0, 0, 0, 0, 4, 1, 7]);
        let base = match self.choices.below(8) {
            0 => "(local.get $heap)".to_owned(),
            1 => format!("(i32.const {HEAP})"),
            2 if may_be_constant => format!("(local.get {})", self.choices.pick(&["$buffer", "$cursor"])),
            3 if !self.frame => "(local.get $heap)".to_owned(),
            _ => "(local.get $fp)".to_owned(),
        };
        match self.choices.below(13) {
            // These wrap around, or trap, where an offset in the instruction would not.
            12 if self.choices.one_in(8) => format!("offset=16 (i32.add {} (i32.const -1))", self.masked(15)),
            12 => format!("(i32.add (i32.or {} (i32.const -16)) (i32.const {}))", self.int("i32", 0), HEAP + 16),
            0..8 => format!("offset={offset} {base}"),
            8 | 9 => format!("(i32.add {base} (i32.const {offset}))"),
            10 => format!("offset={} (i32.sub {base} (i32.const 8))", offset + 8),
            _ => format!("offset={offset} (i32.add {base} {})", self.masked(12)),
        }
    }

    /// A pointer into the buffer, or near it.
    fn pointer(&mut self) -> String {
        let offset = self.choices.pick(&[0, 3, 8, 23, 24, 25, -1]);
        match self.choices.below(3) {
            0 => format!("(i32.wrap_i64 (i64.add (i64.extend_i32_u (local.get $buffer)) (i64.const {offset})))"),
            _ => format!("(i32.add (local.get $buffer) (i32.const {offset}))"),
        }
    }

    /// Moves the cursor, and keeps it away from the parts of memory that have promises.
    pub fn move_cursor(&mut self) -> String {
        let (step, start) = (self.choices.pick(&[1, 2, 8]), self.pointer());
        let moved = format!("(local.tee $cursor (i32.add (local.get $cursor) (i32.const {step})))");
        let is_far = format!("(i32.gt_s (i32.sub {moved} (local.get $buffer)) (i32.const 26))");
        format!("(if {is_far} (then (local.set $cursor {start})))")
    }

    pub fn int(&mut self, ty: &str, depth: usize) -> String {
        let (is_wide, deeper) = (ty == "i64", depth.saturating_sub(1));
        match (self.choices.below(if depth == 0 { 6 } else { 20 }), is_wide) {
            (0..3, _) => format!("(local.get {})", self.local(ty)),
            (3, _) => self.constant(ty),
            (4 | 5, _) => {
                format!("({} {})", self.choices.pick(if is_wide { LOADS_64 } else { LOADS_32 }), self.address(true))
            }
            (6..10, _) => {
                format!("({ty}.{} {} {})", self.choices.pick(ARITHMETIC), self.int(ty, deeper), self.constant(ty))
            }
            (10 | 11, _) => {
                format!("({ty}.{} {} {})", self.choices.pick(ARITHMETIC), self.int(ty, deeper), self.int(ty, deeper))
            }
            (12, _) => format!("(select {} {} {})", self.int(ty, deeper), self.int(ty, deeper), self.condition(deeper)),
            (13, _) => {
                let op = self.choices.pick(&["clz", "popcnt", "extend8_s", "extend16_s", "ctz"]);
                format!("({ty}.{op} {})", self.int(ty, deeper))
            }
            (14, _) => {
                let (op, bit) =
                    (self.choices.pick(&["rem_u", "div_u", "rem_s", "div_s"]), self.choices.pick(&[1, 4, 1, 0]));
                format!("({ty}.{op} {} ({ty}.or {} ({ty}.const {bit})))", self.int(ty, deeper), self.int(ty, 0))
            }
            (15 | 16, false) => format!("(i32.wrap_i64 {})", self.int("i64", deeper)),
            (17, false) => self.condition(deeper),
            (18, false) if self.contexts && self.splits_left > 0 => {
                self.splits_left -= 1;
                let most = self.choices.pick(&[1, 3]);
                format!("(call $specialize.value {} (i32.const 0) (i32.const {}))", self.masked(most), most + 1)
            }
            (19, false) if self.splits_left > 0 && self.choices.one_in(2) => {
                self.splits_left -= 1;
                format!("(call $profile.value {})", self.masked(3))
            }
            (_, false) => "(global.get $g)".to_owned(),
            (15 | 16, true) => {
                format!("(i64.extend_i32_{} {})", self.choices.pick(&["u", "u", "s"]), self.int("i32", deeper))
            }
            (17, true) => format!("(i64.reinterpret_f64 {})", self.float(deeper)),
            (18, true) if self.virtual_state => self.read_virtual(),
            (_, true) => {
                format!("(i64.or (i64.extend_i32_u {}) (i64.const 0xfff9000000000000))", self.int("i32", deeper))
            }
        }
    }

    pub fn float(&mut self, depth: usize) -> String {
        match self.choices.below(if depth == 0 { 3 } else { 5 }) {
            0 => "(local.get $float)".to_owned(),
            1 => format!("(f64.load {})", self.address(true)),
            2 => format!("(f64.reinterpret_i64 {})", self.int("i64", 0)),
            3 => format!("(f64.convert_i32_s {})", self.int("i32", depth - 1)),
            _ => format!(
                "(f64.{} {} {})",
                self.choices.pick(&["add", "mul", "min"]),
                self.float(depth - 1),
                self.float(0)
            ),
        }
    }

    pub fn condition(&mut self, depth: usize) -> String {
        let (ty, comparison) = (self.choices.pick(&["i32", "i32", "i64"]), self.choices.pick(COMPARISONS));
        let condition = match self.choices.below(12) {
            0..3 => format!("({ty}.{comparison} {} {})", self.int(ty, depth), self.constant(ty)),
            3 => format!("({ty}.{comparison} {} {})", self.int(ty, depth), self.int(ty, 0)),
            4 => format!("({ty}.eqz {})", self.int(ty, depth)),
            5 => format!("(i32.eq (i32.load8_u {}) (i32.const {}))", self.address(false), self.choices.below(4)),
            6 => format!("(i64.eq (i64.shr_u {} (i64.const 32)) (i64.const 0xfff90000))", self.int("i64", 0)),
            7 if depth > 0 => {
                let op = self.choices.pick(&["and", "or", "xor"]);
                format!("(i32.{op} {} {})", self.condition(depth - 1), self.condition(0))
            }
            8 | 9 if !self.conditions.is_empty() => {
                return self.conditions[self.conditions.len() - 1 - self.choices.below(self.conditions.len().min(3))]
                    .clone();
            }
            10 => format!("(i32.{comparison} (local.get $cursor) {})", self.pointer()),
            _ => self.int("i32", depth),
        };
        self.conditions
            .extend(Some(condition.clone()).filter(|condition| condition.len() < 300 && !condition.contains(".value")));
        condition
    }

    /// The address and the index of a virtual local or a stack entry, with the word that names its intrinsics.
    pub fn virtual_place(&mut self) -> String {
        let index = self.choices.below(3);
        match self.choices.below(2) {
            0 => format!("local (i32.const {}) (i32.const {index})", LOCALS as usize + 8 * index),
            _ => format!("stack (i32.sub (local.get $sp) (i32.const {})) (i32.const {index})", 8 + 8 * index),
        }
    }

    pub fn read_virtual(&mut self) -> String {
        match self.choices.below(6) {
            0 | 1 => format!("(call $read.reg (i64.const {}))", self.choices.below(3)),
            2 => "(call $read.global.0)".to_owned(),
            _ => format!("(call $read.{})", self.virtual_place()),
        }
    }
}
