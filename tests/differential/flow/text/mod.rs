//! Writes the modules of `flow`. They keep every promise of the ABI, so each kind of state has its own part of memory.

mod expressions;
mod statements;

use crate::choices::Choices;

pub const BUFFER_ADDRESS: u32 = 0x40;
const HEAP: u32 = 0x100;
const FRAME: u32 = 0x200;
const LOCALS: u32 = 0x300;
const SPILL: u32 = 0x380;
/// The head of a list, its one request, and the slot through which the function calls itself.
const REQUEST: u32 = 0x400;
/// Where the operand stack starts, and how far all statements can move it on all their fuel.
const STACK: (u32, u32) = (0x8000, 0x7000);
const STATEMENTS: usize = 60;
const FUEL: u32 = 24;

const IMPORTS: [(&str, &str); 22] = [
    ("push.context", "(param i32)"),
    ("update.context", "(param i32)"),
    ("pop.context", ""),
    ("specialize.value", "(param i32 i32 i32) (result i32)"),
    ("profile.value", "(param i32) (result i32)"),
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
        splits_left: 2,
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
    let request = [REQUEST + 4, 0, 0, 0, 0, 2, 0, 0, REQUEST + 36, 2].map(u32::to_le_bytes);
    let request = escaped(request.as_flattened());
    let declaration = if frame { writer.declare_frame() } else { String::new() };
    let (stack, reach) = STACK;
    let clear_popped = format!("(call $sync.stack) (memory.fill (local.get $sp) (i32.const 0) (i32.const {reach}))");
    let clear_popped = if virtual_state { &clear_popped } else { "" };
    let text = format!(
        r#"(module {imports}
  (memory (export "memory") 1) (global $g (export "g") (mut i32) (i32.const 1)) (tag $tag (param i32))
  (table 3 3 funcref) (elem (i32.const 0) $choose $poke $generic)
  (type $generic (func (param i32 i32 i32 i64 i64) (result i32 i32 i32 i32 i64 i64 i64 i64 f64)))
  (global $self (mut i32) (i32.const 0)) (global $calls_left (mut i32) (i32.const 3))
  (data (i32.const {REQUEST}) "{request}")
  (data (i32.const {BUFFER_ADDRESS}) "{buffer}") (data (i32.const {HEAP}) "{noise}")
  (func $generic (export "generic") (param $buffer i32) (param $i32_0 i32) (param $i32_1 i32) (param $i64_0 i64) (param $i64_1 i64)
    (result i32 i32 i32 i32 i64 i64 i64 i64 f64)
    (local $i32_2 i32) (local $i32_3 i32) (local $i64_2 i64) (local $i64_3 i64) (local $float f64)
    (local $heap i32) (local $fp i32) (local $sp i32) (local $fuel i32) (local $pc i32) (local $cursor i32)
    (if (i32.eqz (global.get $self)) (then
      (global.set $self (i32.load offset=36 (i32.const {REQUEST})))
      (memory.fill (i32.const {REQUEST}) (i32.const 0) (i32.const 40))))
    (local.set $cursor (local.get $buffer))
    (local.set $heap (i32.add (i32.const {HEAP}) (i32.and (local.get $i32_1) (i32.const 8))))
    (local.set $fp (i32.const {FRAME})) (local.set $sp (i32.const {stack})) (local.set $fuel (i32.const {FUEL}))
    {declaration}
    (block $label0 {body})
    {clear_popped}
    (local.get $i32_0) (local.get $i32_1) (local.get $i32_2) (local.get $i32_3)
    (local.get $i64_0) (local.get $i64_1) (local.get $i64_2) (local.get $i64_3) (local.get $float))
  (func (export "rufus.pending.head") (result i32) (i32.const {REQUEST}))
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
