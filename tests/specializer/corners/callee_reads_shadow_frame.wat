;; A callee finds its caller's slot from the stack pointer.
;; run: 7
(module
  (type $fn (func (param i32 i32) (result i32)))
  (memory (export "memory") 1)
  (table 2 2 funcref) (elem (i32.const 1) $generic)
  (global $__stack_pointer (mut i32) (i32.const 0x8000))
  (func $top (result i32) (i32.load (global.get $__stack_pointer)))
  (func $generic (type $fn) (param $code i32) (param $x i32) (result i32) (local $a i32) (local $b i32) (local $c i32)
    (global.set $__stack_pointer (local.tee $a (i32.sub (global.get $__stack_pointer) (i32.const 16))))(i32.store (local.get $a) (local.get $x)) (local.set $b (call $top)) (global.set $__stack_pointer (i32.add (local.get $a) (i32.const 16))) (local.get $b))
  (func (export "weval.pending.head") (result i32) (i32.const 0x100))
  (func (export "run") (param $x i32) (result i32)
    (call_indirect (type $fn) (i32.const 0x1000) (local.get $x)
      (select (i32.load (i32.const 0x108)) (i32.const 1) (i32.load (i32.const 0x108)))) )
  (data (i32.const 0x100) "\00\02\00\00")
  (data (i32.const 0x200) "\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\01\00\00\00\00\03\00\00\18\00\00\00\08\01\00\00")
  (data (i32.const 0x300) "\01\00\00\00\04\00\00\00\08\00\00\00\08\00\00\00\01\02\03\04\05\06\07\00")
  (data (i32.const 0x1000) "\01\02\03\04\05\06\07\00"))
