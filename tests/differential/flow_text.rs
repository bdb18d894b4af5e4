//! Writes the modules of `flow`. They keep every promise of the ABI, so each kind of state has its own part of memory.

use crate::choices::Choices;

pub const BUFFER_ADDRESS: u32 = 0x40;
const HEAP: u32 = 0x100;
const FRAME: u32 = 0x200;
const LOCALS: u32 = 0x300;
const SPILL: u32 = 0x380;
/// Where the operand stack starts, and how far all statements can move it on all their fuel.
const STACK: (u32, u32) = (0x8000, 0x7000);
const STATEMENTS: usize = 60;
const FUEL: u32 = 24;

const IMPORTS: [(&str, &str); 21] = [
    ("push.context", "(param i32)"),
    ("update.context", "(param i32)"),
    ("pop.context", ""),
    ("specialize.value", "(param i32 i32 i32) (result i32)"),
    ("read.reg", "(param i64) (result i64)"),
    ("write.reg", "(param i64 i64)"),
    ("push.stack", "(param i32 i64)"),
    ("pop.stack", "(param i32) (result i64)"),
    ("read.stack", "(param i32 i32) (result i64)"),
    ("write.stack", "(param i32 i32 i64)"),
    ("read.local", "(param i32 i32) (result i64)"),
    ("write.local", "(param i32 i32 i64)"),
    ("sync.stack", ""),
    ("read.global.0", "(result i64)"),
    ("write.global.0", "(param i64)"),
    ("is.constant", "(param i64) (result i32)"),
    ("cold", ""),
    ("leave", ""),
    ("frame", "(param i32 i32 i32) (result i32)"),
    ("frame.sync", ""),
    ("frame.private", "(param i32)"),
];

const LOADS_32: &[&str] =
    &["i32.load", "i32.load", "i32.load8_u", "i32.load8_u", "i32.load8_s", "i32.load16_u", "i32.load16_s"];
const LOADS_64: &[&str] =
    &["i64.load", "i64.load", "i64.load", "i64.load32_u", "i64.load32_s", "i64.load8_u", "i64.load16_s"];
const ARITHMETIC: &[&str] = &["add", "and", "or", "shr_u", "shl", "xor", "sub", "and", "add", "shr_s", "mul", "rotl"];
const COMPARISONS: &[&str] = &["eq", "ne", "lt_u", "lt_s", "le_u", "gt_s", "ge_u", "gt_u", "le_s", "ge_s", "eq"];

pub struct Module {
    pub text: String,
    pub function: u32,
    pub has_virtual_state: bool,
}

struct Writer<'a, 'b> {
    choices: &'a mut Choices<'b>,
    statements_left: usize,
    /// Splits in one context multiply.
    splits_left: usize,
    /// How many locals of each type, and how many slots, are used. With few, values meet more often.
    variety: usize,
    /// The labels that a branch may go to are numbered from 0 to this.
    labels: usize,
    frame: bool,
    virtual_state: bool,
    contexts: bool,
    /// Earlier conditions, to be asked again.
    conditions: Vec<String>,
}

pub fn module(choices: &mut Choices, buffer: &[u8]) -> Module {
    let (frame, virtual_state, contexts) = (choices.one_in(2), choices.one_in(3), choices.one_in(2));
    let (variety, conditions) = (2 + choices.below(3), Vec::new());
    let mut writer = Writer {
        choices,
        statements_left: STATEMENTS,
        splits_left: 3,
        variety,
        labels: 0,
        frame,
        virtual_state,
        contexts,
        conditions,
    };
    let body = writer.block(0, 12);
    let imports = IMPORTS.map(|(name, ty)| format!(r#"(import "rufus" "{name}" (func ${name} {ty}))"#)).join(" ");
    let escaped = |bytes: &[u8]| bytes.iter().map(|byte| format!("\\{byte:02x}")).collect::<String>();
    let (buffer, noise) = (escaped(buffer), escaped(&[3, 0, 0, 0, 0, 0, 0xf9, 0xff, 1, 2, 0x80, 0xff, 0].repeat(48)));
    let declaration = if frame { writer.declare_frame() } else { String::new() };
    let (stack, reach) = STACK;
    let clear_popped = format!("(call $sync.stack) (memory.fill (local.get $sp) (i32.const 0) (i32.const {reach}))");
    let clear_popped = if virtual_state { &clear_popped } else { "" };
    let text = format!(
        r#"(module {imports}
  (memory (export "memory") 1) (global $g (export "g") (mut i32) (i32.const 1)) (tag $tag (param i32))
  (table 2 2 funcref) (elem (i32.const 0) $choose $poke)
  (data (i32.const {BUFFER_ADDRESS}) "{buffer}") (data (i32.const {HEAP}) "{noise}")
  (func (export "generic") (param $buffer i32) (param $i32_0 i32) (param $i32_1 i32) (param $i64_0 i64) (param $i64_1 i64)
    (result i32 i32 i32 i32 i64 i64 i64 i64 f64)
    (local $i32_2 i32) (local $i32_3 i32) (local $i64_2 i64) (local $i64_3 i64) (local $float f64)
    (local $heap i32) (local $fp i32) (local $sp i32) (local $fuel i32) (local $pc i32) (local $cursor i32)
    (local.set $cursor (local.get $buffer))
    (local.set $heap (i32.add (i32.const {HEAP}) (i32.and (local.get $i32_1) (i32.const 8))))
    (local.set $fp (i32.const {FRAME})) (local.set $sp (i32.const {stack})) (local.set $fuel (i32.const {FUEL}))
    {declaration}
    (block $label0 {body})
    {clear_popped}
    (local.get $i32_0) (local.get $i32_1) (local.get $i32_2) (local.get $i32_3)
    (local.get $i64_0) (local.get $i64_1) (local.get $i64_2) (local.get $i64_3) (local.get $float))
  (func $choose (param i32 i32) (result i32)
    (if (i32.and (local.get 0) (i32.const 1)) (then (return (i32.add (local.get 1) (i32.const 3))))) (local.get 0))
  (func $poke (param i32 i32) (result i32)
    (global.set $g (i32.add (global.get $g) (i32.load offset={FRAME} (i32.and (local.get 0) (i32.const 24)))))
    (i32.store8 offset={HEAP} (i32.and (local.get 0) (i32.const 0x10f)) (local.get 1)) (global.get $g))
  (func $swap (param i32 i32) (result i32)
    (call $write.global.0 (i64.load (local.get 0)))
    (if (local.get 1) (then (i32.store (local.get 0) (local.get 1))))
    (return_call $choose (i32.wrap_i64 (call $read.global.0)) (local.get 1)))
  (func $framed (param i32 i32) (result i32)
    (local.set 0 (call $frame (local.get 0) (i32.const 2) (i32.const 8)))
    (i64.store offset=8 (local.get 0) (i64.load32_s (local.get 0)))
    (if (i32.eqz (local.get 1)) (then (call $leave) (i32.store16 offset=8 (local.get 0) (global.get $g))))
    (i32.store (local.get 0) (local.get 1)) (i32.load offset=8 (local.get 0)))
  (func $spill (param i32 i32) (result i32)
    (call $write.local (i32.const {SPILL}) (i32.const 0) (i64.extend_i32_s (local.get 0)))
    (if (local.get 1) (then (call $write.local (i32.const {SPILL}) (i32.const 0) (i64.const 5))))
    (i32.wrap_i64 (call $read.local (i32.const {SPILL}) (i32.const 0))) (call $sync.stack))
  (func $raise (param i32) (if (i32.and (local.get 0) (i32.const 1)) (then (throw $tag (local.get 0))))))"#
    );
    Module { text, function: IMPORTS.len() as u32, has_virtual_state: virtual_state }
}

impl Writer<'_, '_> {
    fn local(&mut self, ty: &str) -> String {
        format!("${ty}_{}", self.choices.below(self.variety))
    }

    fn constant(&mut self, ty: &str) -> String {
        let bits = if self.choices.one_in(6) { self.choices.pick(&[32, 48, 8, 24, 63]) } else { self.choices.number() };
        format!("({ty}.const {:#x})", if ty == "i32" { bits & 0xffff_ffff } else { bits })
    }

    fn masked(&mut self, mask: u32) -> String {
        format!("(i32.and {} (i32.const {mask}))", self.int("i32", 1))
    }

    /// The offset and the address of an access.
    fn address(&mut self, may_be_constant: bool) -> String {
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
    fn move_cursor(&mut self) -> String {
        let (step, start) = (self.choices.pick(&[1, 2, 8]), self.pointer());
        let moved = format!("(local.tee $cursor (i32.add (local.get $cursor) (i32.const {step})))");
        let is_far = format!("(i32.gt_s (i32.sub {moved} (local.get $buffer)) (i32.const 26))");
        format!("(if {is_far} (then (local.set $cursor {start})))")
    }

    fn int(&mut self, ty: &str, depth: usize) -> String {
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

    fn float(&mut self, depth: usize) -> String {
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

    fn condition(&mut self, depth: usize) -> String {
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
        self.conditions.extend(
            Some(condition.clone()).filter(|condition| condition.len() < 300 && !condition.contains("specialize")),
        );
        condition
    }

    /// The address and the index of a virtual local or a stack entry, with the word that names its intrinsics.
    fn virtual_place(&mut self) -> String {
        let index = self.choices.below(3);
        match self.choices.below(2) {
            0 => format!("local (i32.const {}) (i32.const {index})", LOCALS as usize + 8 * index),
            _ => format!("stack (i32.sub (local.get $sp) (i32.const {})) (i32.const {index})", 8 + 8 * index),
        }
    }

    fn read_virtual(&mut self) -> String {
        match self.choices.below(6) {
            0 | 1 => format!("(call $read.reg (i64.const {}))", self.choices.below(3)),
            2 => "(call $read.global.0)".to_owned(),
            _ => format!("(call $read.{})", self.virtual_place()),
        }
    }

    fn virtual_statement(&mut self) -> String {
        let (value, local) = (self.int("i64", 2), self.local("i64"));
        let step = |by: i32| format!("(local.tee $sp (i32.add (local.get $sp) (i32.const {by})))");
        match self.choices.below(10) {
            0 | 1 => format!("(call $push.stack (local.get $sp) {value}) (drop {})", step(8)),
            2 | 3 => format!("(local.set {local} (call $pop.stack {}))", step(-8)),
            4 | 5 => format!("(call $write.{} {value})", self.virtual_place()),
            6 => format!("(call $write.reg (i64.const {}) {value})", self.choices.below(3)),
            7 => format!("(local.set {local} {})", self.read_virtual()),
            8 => format!("(call $write.global.0 {value})"),
            _ => {
                let top = "(i32.sub (local.get $sp) (i32.const 8))";
                format!(
                    "(call $sync.stack) (i64.store {top} (i64.add (i64.load {top}) (i64.load (i32.const {LOCALS}))))"
                )
            }
        }
    }

    fn declare_frame(&mut self) -> String {
        let (shift, slots) = (self.choices.pick(&[8, 0]), self.choices.pick(&[4, 4, 2]));
        let base = format!("(i32.add (i32.const {FRAME}) (i32.and (local.get $i32_0) (i32.const {shift})))");
        format!("(local.set $fp (call $frame {base} (i32.const {slots}) (i32.const 8)))")
    }

    fn frame_statement(&mut self) -> String {
        match self.choices.below(4) {
            0 => {
                let call =
                    format!("(local.set {} (call $choose (local.get $fuel) (global.get $g)))", self.local("i32"));
                format!("(call $frame.private (i32.const 1)) {call} (call $frame.private (i32.const 0))")
            }
            1 => {
                let at = format!("(i32.const {})", FRAME + 8);
                format!(
                    "(call $frame.sync) (i32.store {at} (i32.add (i32.load {at}) (i32.const 1))) (call $frame.sync)"
                )
            }
            2 => "(memory.copy (local.get $fp) (local.get $heap) (i32.const 9))".to_owned(),
            _ => self.declare_frame(),
        }
    }

    fn store(&mut self) -> String {
        let (op, value) = match self.choices.below(8) {
            0 | 1 => ("i64.store", self.int("i64", 2)),
            2 => ("i32.store8", format!("(i32.const {})", self.choices.below(4))),
            3 => ("f64.store", self.float(2)),
            4 => (self.choices.pick(&["i64.store32", "i64.store8"]), self.int("i64", 1)),
            _ => (self.choices.pick(&["i32.store", "i32.store8", "i32.store16"]), self.int("i32", 2)),
        };
        format!("({op} {} {value})", self.address(false))
    }

    fn call(&mut self) -> String {
        let (a, b) = (self.int("i32", 1), self.int("i32", 0));
        let call = match self.choices.below(6) {
            3 => format!("(call $framed (local.get {}) {b})", self.choices.pick(&["$fp", "$heap"])),
            4 if self.virtual_state => format!("(call $spill {a} {b})"),
            0 => format!("(call $choose {a} {b})"),
            1 => format!("(call $poke {a} {b})"),
            2 => format!("(call $swap (local.get {}) {b})", self.choices.pick(&["$fp", "$heap"])),
            _ => format!("(call_indirect (param i32 i32) (result i32) {a} {b} {})", self.masked(1)),
        };
        format!("(local.set {} {call})", self.local("i32"))
    }

    fn label(&mut self) -> String {
        format!("$label{}", self.labels - self.choices.below(self.labels + 1))
    }

    fn block(&mut self, depth: usize, most: usize) -> String {
        let indent = format!("\n    {}", "  ".repeat(depth + 1));
        (0..self.choices.below(most + 1)).map(|_| indent.clone() + &self.statement(depth + 1)).collect()
    }

    /// A block or a loop that its statements may branch to.
    fn labelled(&mut self, kind: &str, inside: impl FnOnce(&mut Self) -> String) -> String {
        self.labels += 1;
        let (label, body) = (self.labels, inside(self));
        self.labels -= 1;
        format!("({kind} $label{label} {body})")
    }

    /// Cases that go to each other through a variable. As the context, it makes them a graph of any shape.
    fn machine(&mut self, depth: usize) -> String {
        let count = 2 + self.choices.below(4);
        let table: String = (0..count).map(|case| format!("{case} ")).collect();
        let mut text = format!("(br_table {table} (local.get $pc))");
        for _ in 0..count {
            let (body, [a, b]) = (self.block(depth, 3), [(); 2].map(|()| self.choices.below(count)));
            let next = format!("(local.tee $pc (select (i32.const {a}) (i32.const {b}) {}))", self.condition(1));
            text = format!("(block {text}) {body} (call $update.context {next}) (br $dispatch)");
        }
        // In a loop that left without a pop, pushes would never repeat.
        let verb = if depth == 1 { "push" } else { "update" };
        format!("(call ${verb}.context (local.tee $pc (i32.const 0))) (loop $dispatch {} {text})", self.burn())
    }

    /// Leaves the innermost labelled block when the fuel is gone.
    fn burn(&self) -> String {
        let less = "(local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))";
        format!("(br_if $label{} (i32.le_s {less} (i32.const 0)))", self.labels)
    }

    fn statement(&mut self, depth: usize) -> String {
        let Some(left) = self.statements_left.checked_sub(1) else { return String::new() };
        self.statements_left = left;
        match self.choices.below(if depth < 5 { 32 } else { 20 }) {
            0..3 => format!("(local.set {} {})", self.local("i32"), self.int("i32", 2)),
            3 | 4 => format!("(local.set {} {})", self.local("i64"), self.int("i64", 2)),
            5 => format!("(local.set $float {})", self.float(2)),
            6 => format!("(global.set $g {})", self.int("i32", 1)),
            7 => self.call(),
            8 => format!("(br_if {} {})", self.label(), self.condition(1)),
            9 if self.frame => self.frame_statement(),
            10..14 if self.virtual_state => self.virtual_statement(),
            15 => self.move_cursor(),
            14 if self.contexts => match self.choices.below(3) {
                0 => format!("(call $update.context (i32.const {}))", self.choices.below(3)),
                1 => format!("(call $update.context {})", self.masked(1)),
                _ => "(call $pop.context)".to_owned(),
            },
            20..24 => {
                format!("(if {} (then {}) (else {}))", self.condition(2), self.block(depth, 3), self.block(depth, 2))
            }
            24 => {
                let rare = self.choices.pick(&["cold", "cold", "cold", "leave"]);
                format!("(if {} (then (call ${rare}) {}))", self.condition(1), self.block(depth, 3))
            }
            25..28 => self.labelled("block", |this| {
                let burn = this.burn();
                this.labelled("loop", |this| {
                    let label = this.labels;
                    format!("{burn} {} (br_if $label{label} {})", this.block(depth, 6), this.condition(1))
                })
            }),
            28 => self.labelled("block", |this| {
                let inner = this.labelled("block", |this| {
                    let (before, labels) = (this.block(depth, 2), [(); 4].map(|()| this.label()).join(" "));
                    format!("{before} (br_table {labels} {})", this.int("i32", 1))
                });
                inner + &this.block(depth, 3)
            }),
            29 => {
                let (body, thrown, rest) = (self.block(depth, 3), self.int("i32", 1), self.block(depth, 2));
                let attempt = format!("(try_table (catch $tag 0) {body} (call $raise {thrown}) {rest})");
                format!("(local.set {} (block (result i32) {attempt} (i32.const 2)))", self.local("i32"))
            }
            30 if self.contexts => self.labelled("block", |this| this.machine(depth)) + " (call $pop.context)",
            31 => {
                let (value, same) = (self.int("i64", 1), self.store());
                format!("(if (call $is.constant {value}) (then {same}) (else {same}))")
            }
            _ => self.store(),
        }
    }
}
