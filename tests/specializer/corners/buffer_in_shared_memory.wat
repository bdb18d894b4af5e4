;; Loads from a buffer fold in a shared memory too.
;; run: 2
(module
  (type $fn (func (param i32 i32) (result i32)))
  (import "rufus" "push.context" (func $push.context (param i32)))
  (import "rufus" "update.context" (func $update.context (param i32)))
  (import "rufus" "assert.const32" (func $assert.const32 (param i32 i32)))
  (memory (export "memory") 1 1 shared)
  (table 2 2 funcref) (elem (i32.const 1) $generic)
  (global $sp (mut i32) (i32.const 0x8000))
  (func $generic (type $fn) (param $code i32) (param $x i32) (result i32) (local $a i32) (local $b i32) (local $c i32)
    (call $push.context (i32.const 0)) (block $done (loop $next
 (br_if $done (i32.eqz (local.tee $c (i32.load8_u (i32.add (local.get $code) (local.get $a))))))
 (call $assert.const32 (local.get $c) (i32.const 5))
 (local.set $b (i32.add (local.get $b) (i32.mul (local.get $x) (local.get $c))))
 (call $update.context (local.tee $a (i32.add (local.get $a) (i32.const 1)))) (br $next))) (local.get $b))
  (func (export "weval.pending.head") (result i32) (i32.const 0x100))
  (func (export "run") (param $x i32) (result i32)
    (call_indirect (type $fn) (i32.const 0x1000) (local.get $x)
      (select (i32.load (i32.const 0x108)) (i32.const 1) (i32.load (i32.const 0x108)))) )
  (data (i32.const 0x100) "\00\02\00\00")
  (data (i32.const 0x200) "\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\01\00\00\00\00\03\00\00\18\00\00\00\08\01\00\00")
  (data (i32.const 0x300) "\01\00\00\00\04\00\00\00\08\00\00\00\08\00\00\00\01\02\03\04\05\06\07\00")
  (data (i32.const 0x1000) "\01\02\03\04\05\06\07\00"))
