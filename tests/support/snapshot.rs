//! Snapshots of any size, as text: a small interpreter with one request for each program.

const HEAD: usize = 0x100;
const FIRST_REQUEST: usize = 0x200;

/// An instruction is two words: an opcode and two operands in the bytes of the first, and a target in the second.
/// `run(n, x)` runs program `n`, specialized if that was done.
const INTERPRETER: &str = r#"
  (import "rufus" "push.context" (func $push.context (param i32)))
  (import "rufus" "update.context" (func $update.context (param i32)))
  (import "rufus" "pop.context" (func $pop.context))
  (import "rufus" "read.reg" (func $read.reg (param i64) (result i64)))
  (import "rufus" "write.reg" (func $write.reg (param i64 i64)))
  (import "rufus" "frame" (func $frame (param i32 i32 i32) (result i32)))
  (table 2 funcref) (elem (i32.const 1) $interpret)
  (func $interpret (param $code i32) (param $x i64) (result i64)
    (local $pc i32) (local $a i64) (local $b i64) (local $slot i32) (local $frame i32) (local $fuel i32)
    (local.set $frame (call $frame (i32.const 8) (i32.const 8) (i32.const 8)))
    (local.set $fuel (i32.const 1000))
    (call $write.reg (i64.const 0) (local.get $x))
    (call $push.context (local.tee $pc (local.get $code)))
    (loop $dispatch
      (local.set $a (i64.load8_u offset=1 (local.get $pc)))
      (local.set $b (call $read.reg (i64.load8_u offset=2 (local.get $pc))))
      (local.set $slot (i32.add (local.get $frame) (i32.shl (i32.wrap_i64 (local.get $a)) (i32.const 3))))
      (block $next (block $branch (block $exchange (block $add (block $return
        (br_table $return $add $exchange $branch (i32.load8_u (local.get $pc))))
        (return (i64.add (local.get $b) (i64.load (local.get $slot)))))
        (call $write.reg (local.get $a) (call $mix (call $read.reg (local.get $a)) (local.get $b) (i32.const 1)))
        (br $next))
        (call $write.reg (local.get $a) (i64.xor (local.get $x) (i64.load (local.get $slot))))
        (i64.store (local.get $slot) (local.get $b))
        (br $next))
        (br_if $next (i64.lt_s (local.get $b) (i64.const 0)))
        (if (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))) (then (return (local.get $b))))
        (call $update.context (local.tee $pc (i32.add (local.get $code) (i32.load offset=4 (local.get $pc)))))
        (br $dispatch))
      (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 8))))
      (br $dispatch))
    unreachable)
  (func $mix (param i64 i64 i32) (result i64)
    (if (local.get 2) (then (return (i64.add (i64.mul (i64.add (local.get 0) (i64.const 1)) (i64.const 0x9e3779b97f4a7c15)) (local.get 1)))))
    (local.get 0))
  (func (export "rufus.pending.head") (result i32) (i32.const 0x100))
  (func (export "run") (param $n i32) (param $x i64) (result i64) (local $entry i32)
    (local.set $entry (i32.add (i32.const 0x200) (i32.shl (local.get $n) (i32.const 6))))
    (call_indirect (param i32 i64) (result i64) (i32.load offset=52 (local.get $entry)) (local.get $x)
      (i32.load offset=48 (local.get $entry))))"#;

/// A program of this length. Every fourth one branches, to anywhere in it, so its flow is irreducible.
pub fn program(length: u32, seed: u64) -> Vec<u32> {
    let mut state = seed;
    let mut below = |bound: u32| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as u32 % bound
    };
    let inst = |pc: u32| [[1, 2, 1, 3][pc as usize % 4] | below(6) << 8 | below(6) << 16, 8 * below(length)];
    (0..length - 1).map(inst).chain([[0, 0]]).flatten().collect()
}

/// Each program has an entry of 64 bytes: a request, its argument, a slot that starts as the interpreter, and its
/// address.
pub fn snapshot(programs: &[Vec<u32>]) -> String {
    let mut code = (FIRST_REQUEST + 64 * programs.len()) as u32;
    let mut words = vec![0; (FIRST_REQUEST - HEAD) / 4];
    words[0] = FIRST_REQUEST as u32;
    for (number, program) in programs.iter().enumerate() {
        let (at, size) = ((FIRST_REQUEST + 64 * number) as u32, 4 * program.len() as u32);
        let (next, previous) =
            (if number + 1 < programs.len() { at + 64 } else { 0 }, if number > 0 { at - 64 } else { 0 });
        words.extend([next, previous, 0, 0, 1, at + 32, 16, at + 48, 1, 6, code, size, 1, code, 0, 0]);
        code += size;
    }
    words.extend(programs.iter().flatten());
    let data: String = words.iter().flat_map(|word| word.to_le_bytes()).map(|byte| format!("\\{byte:02x}")).collect();
    let pages = code.div_ceil(1 << 16);
    format!("(module {INTERPRETER}\n  (memory (export \"memory\") {pages}) (data (i32.const {HEAD}) \"{data}\"))")
}

/// A loop whose context counts its turns, and so never repeats.
pub fn endless() -> String {
    let text = snapshot(&[vec![1, 0, 1 << 16 | 3, 0]]).replace("(i32.const 1000)", "(i32.const 50_000_000)");
    let counted = "(call $update.context (local.get $fuel)) (call $push.context (local.get $pc)) (br $dispatch))";
    text.replace("(br $dispatch))", &format!("(call $pop.context) {counted}"))
}
