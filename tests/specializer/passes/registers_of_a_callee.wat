;; A callee that is followed has registers of its own.
(func $callee (result i64)
  (call $write.reg (i64.const 0) (i64.add (call $read.reg (i64.const 0)) (i64.const 1)))
  (call $read.reg (i64.const 0)))
(func $f (param $x i64) (result i64 i64 i64)
  (call $write.reg (i64.const 0) (local.get $x))
  (call $callee) (call $callee) (call $read.reg (i64.const 0)))
