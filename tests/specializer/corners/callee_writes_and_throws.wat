;; A callee stores only on a path that throws. The handler must see that store.
;; run: 1
(module
  (type $fn (func (param i32) (result i32)))
  (memory (export "memory") 1)
  (table 2 2 funcref) (elem (i32.const 1) $generic)
  (tag $error)
  (func $check (param $x i32)
    (if (local.get $x) (then (i32.store (i32.const 0x2000) (i32.const 99)) (throw $error))))
  (func $generic (type $fn) (param $x i32) (result i32)
    (i32.store (i32.const 0x2000) (i32.const 7))
    (block (try_table (catch_all 0) (call $check (local.get $x))))
    (i32.load (i32.const 0x2000)))
  (func (export "run") (param $x i32) (result i32)
    (call_indirect (type $fn) (local.get $x)
      (select (i32.load (i32.const 0x108)) (i32.const 1) (i32.load (i32.const 0x108)))))
  (func (export "weval.pending.head") (result i32) (i32.const 0x100))
  (data (i32.const 0x100) "\00\02\00\00")
  (data (i32.const 0x200) "\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\01\00\00\00\00\00\00\00\00\00\00\00\08\01\00\00"))
