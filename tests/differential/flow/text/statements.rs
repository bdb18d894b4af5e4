//! Stores, calls, intrinsics and control flow.

use super::{FRAME, LOCALS, Writer};

impl Writer<'_, '_> {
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

    pub fn declare_frame(&mut self) -> String {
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

    fn bulk(&mut self) -> String {
        let [to, from] = [(); 2].map(|()| format!("(local.get {})", self.choices.pick(&["$fp", "$heap"])));
        let (shift, len) = (self.choices.below(9), 7 + self.choices.below(18));
        let to = format!("(i32.add {to} (i32.const {shift}))");
        match self.choices.one_in(2) {
            true => format!("(memory.fill {to} (i32.const {shift}) (i32.const {len}))"),
            false => format!("(memory.copy {to} {from} (i32.const {len}))"),
        }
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

    /// A call to the function itself, through its request's slot. A profile has it inlined.
    fn recursion(&mut self) -> String {
        let args = ["i32", "i32", "i64", "i64"].map(|ty| self.int(ty, 0)).join(" ");
        let call = format!("call_indirect (type $generic) (local.get $buffer) {args} (global.get $self)");
        let call = match self.choices.one_in(4) {
            true => format!("(return_{call})"),
            false => format!("({call}) drop drop drop drop (local.set $i64_0) drop drop (local.set $i32_1) drop"),
        };
        let count = "(global.set $calls_left (i32.sub (global.get $calls_left) (i32.const 1)))";
        format!("(if (global.get $calls_left) (then {count} {call}))")
    }

    fn label(&mut self) -> String {
        format!("$label{}", self.labels - self.choices.below(self.labels + 1))
    }

    pub fn block(&mut self, depth: usize, most: usize) -> String {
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
            16 if !self.virtual_state => self.recursion(),
            15 => self.move_cursor(),
            17 if self.choices.one_in(3) => self.bulk(),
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
